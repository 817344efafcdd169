# Writes need three of the four nodes.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bunker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: bunker
