# Nodes become ready by reaching each other, so their names must resolve before they are ready.
apiVersion: v1
kind: Service
metadata:
  name: bunker-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: bunker
  ports:
    - { name: s3, port: 9000, targetPort: s3 }
---
apiVersion: v1
kind: Service
metadata:
  name: bunker
spec:
  selector:
    app.kubernetes.io/name: bunker
  ports:
    - { name: s3, port: 9000, targetPort: s3 }
    - { name: console, port: 9001, targetPort: console }
