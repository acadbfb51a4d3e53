# A default storage class, with a volume for each of five peers.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: local
  annotations: { storageclass.kubernetes.io/is-default-class: "true" }
provisioner: kubernetes.io/no-provisioner
---
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: PersistentVolume
    metadata: { name: volume-0 }
    spec: &volume
      local: { path: /var/lib/volumes/0 }
      storageClassName: local
      capacity: { storage: 10Gi }
      accessModes: [ReadWriteOnce]
      nodeAffinity:
        required:
          nodeSelectorTerms:
            - matchExpressions: [{ key: kubernetes.io/hostname, operator: In, values: [node] }]
  - apiVersion: v1
    kind: PersistentVolume
    metadata: { name: volume-1 }
    spec: { <<: *volume, local: { path: /var/lib/volumes/1 } }
  - apiVersion: v1
    kind: PersistentVolume
    metadata: { name: volume-2 }
    spec: { <<: *volume, local: { path: /var/lib/volumes/2 } }
  - apiVersion: v1
    kind: PersistentVolume
    metadata: { name: volume-3 }
    spec: { <<: *volume, local: { path: /var/lib/volumes/3 } }
  - apiVersion: v1
    kind: PersistentVolume
    metadata: { name: volume-4 }
    spec: { <<: *volume, local: { path: /var/lib/volumes/4 } }
