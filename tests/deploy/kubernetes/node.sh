#!/bin/bash
# A whole cluster of one node. cluster.py runs this as the first process of new namespaces, in a
# folder that holds the files of config/. When it ends, so does everything that it started.
set -euo pipefail
test $$ = 1
address=192.0.2.1

hostname node
ip link set lo up
ip link add pods up type bridge
# A bridge otherwise takes a pod's hardware address, and changes it when that pod goes.
ip link set pods address 02:00:00:00:00:01
ip address add $address/24 dev pods

mkdir lib logs
mount -t tmpfs tmpfs /run
mkdir /run/cluster
mount --bind . /run/cluster
cd /run/cluster
mount --bind lib /var/lib
mount -t tmpfs tmpfs /var/log
mkdir -p /var/lib/volumes/{0..4}

# These settings belong to the whole machine. The kubelet can't change them, and is shown the
# values that it insists on.
for folder in /proc/sys/{vm,kernel,fs}; do
    mount --bind -o ro $folder $folder
done
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp /run/setting.XXXXXX)
    echo "${setting#*=}" > "$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
done

start() {
    "$@" > "logs/$1.log" 2>&1 &
}

openssl genrsa -out accounts.key 2048
start containerd --config containerd.toml
start etcd --data-dir /run/etcd
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir certificates \
    --advertise-address $address --service-cluster-ip-range 198.51.100.0/24 \
    --kubelet-preferred-address-types InternalIP \
    --token-auth-file tokens.csv --service-account-issuer https://$address:6443 \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key
until kubectl get --raw /readyz; do sleep 1; done
start kube-controller-manager --kubeconfig kubeconfig.yaml --leader-elect=false --secure-port 0 \
    --flex-volume-plugin-dir /var/lib/plugins
start kube-scheduler --kubeconfig kubeconfig.yaml --leader-elect=false --secure-port 0
start kubelet --kubeconfig kubeconfig.yaml --config kubelet.yaml --node-ip $address \
    --cgroup-root "/$1"
start coredns -conf Corefile
kubectl apply -f storage.yaml
wait -n
