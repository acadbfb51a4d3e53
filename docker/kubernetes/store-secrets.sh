#!/bin/bash
# Store the certificates and the revocation list in the manifests' two secrets, or update them.
#
#   docker/kubernetes/store-secrets.sh CA_FOLDER OPERATOR_NAME
set -euo pipefail
usage="usage: $0 CA_FOLDER OPERATOR_NAME"
pki=${1:?$usage}
operator=${2:?$usage}

store() {
    local secret
    secret=$(kubectl create secret generic "$@" --from-file="$pki/ca.crt" \
        --from-file="$pki/ca.crl" --dry-run=client --output yaml)
    # A client-side apply would copy the keys into an annotation.
    kubectl apply --server-side --force-conflicts -f - <<< "$secret"
}

files=()
for folder in "$pki"/dsadmm-[0-9]*; do
    pod=${folder##*/}
    files+=(--from-file="$pod.crt=$folder/tls.crt" --from-file="$pod.key=$folder/tls.key")
done
store dsadmm-peers "${files[@]}"
store dsadmm-operator --from-file="$pki/$operator/tls.crt" --from-file="$pki/$operator/tls.key"
