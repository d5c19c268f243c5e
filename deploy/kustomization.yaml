# kubectl apply -k deploy. It stands here because Kustomize reads no file above its own folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/site.yaml
  - kubernetes/service.yaml
configMapGenerator:
  - name: fleetloc-mosquitto
    files: [mosquitto/mosquitto.conf, mosquitto/acl, mosquitto/run.sh]
images:
  - name: fleetloc
    newName: fleetloc  # Where you pushed the image.
