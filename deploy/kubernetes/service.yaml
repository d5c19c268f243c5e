apiVersion: v1
kind: Service
metadata:
  name: fleetloc
spec:
  type: LoadBalancer
  selector: {app: fleetloc}
  ports:
    - {name: https, port: 8080, targetPort: https}
    - {name: mqtts, port: 8883, targetPort: mqtts}
---
# Closes the broker's listener for servers to everything outside the pod.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fleetloc
spec:
  podSelector:
    matchLabels: {app: fleetloc}
  ingress:
    - ports: [{port: 8080}, {port: 8883}]
