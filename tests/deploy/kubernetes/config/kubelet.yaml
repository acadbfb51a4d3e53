apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
clusterDomain: cluster.local
clusterDNS: [192.0.2.1]
resolvConf: ""
authentication:
  anonymous: { enabled: true }
  webhook: { enabled: false }
authorization: { mode: AlwaysAllow }

# The rest makes it leave the machine alone.
volumePluginDir: /var/lib/plugins
protectKernelDefaults: true
oomScoreAdj: 0
makeIPTablesUtilChains: false
failSwapOn: false
evictionHard: { memory.available: "0%" }
imageGCHighThresholdPercent: 100
