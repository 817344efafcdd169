apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - services.yaml
  - statefulset.yaml
  - disruption-budget.yaml

# Write BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD into credentials.env first. There are no default credentials.
secretGenerator:
  - name: bunker
    envs: [credentials.env]
    options:
      # A new name would restart the nodes one by one, and new credentials need them restarted together.
      disableNameSuffixHash: true

# Add newName: where your cluster pulls the image from.
images:
  - name: bunker
    newTag: 0.1.0
