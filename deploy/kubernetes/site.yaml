# A server with its Mosquitto beside it. The database and the two secrets are yours; see docs/deployment.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fleetloc
spec:
  serviceName: fleetloc
  replicas: 1
  selector:
    matchLabels: {app: fleetloc}
  template:
    metadata:
      labels: {app: fleetloc}
    spec:
      enableServiceLinks: false  # They would set FLEETLOC_PORT to a URL.
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: fleetloc:0.1.0
          envFrom:
            - secretRef: {name: fleetloc-settings}
          env:
            - {name: FLEETLOC_CLIENT_CERTIFICATES, value: "true"}
            - {name: FLEETLOC_MOSQUITTO_PASSWORDS, value: /var/lib/fleetloc-logins/passwords}
          ports: [{name: https, containerPort: 8080}]
          startupProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: site, mountPath: /var/lib/fleetloc}
            - {name: logins, mountPath: /var/lib/fleetloc-logins}
            - {name: tls, mountPath: /etc/fleetloc/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
        - name: mosquitto
          image: eclipse-mosquitto:2.0
          command: [sh, /etc/fleetloc/mosquitto/run.sh, /etc/fleetloc/mosquitto/mosquitto.conf]
          ports: [{name: mqtts, containerPort: 8883}]
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: mosquitto, mountPath: /etc/fleetloc/mosquitto, readOnly: true}
            - {name: logins, mountPath: /var/lib/fleetloc-logins, readOnly: true}
            - {name: broker-tls, mountPath: /etc/fleetloc/tls, readOnly: true}
      volumes:
        - {name: scratch, emptyDir: {}}
        - {name: logins, emptyDir: {medium: Memory}}
        - {name: mosquitto, configMap: {name: fleetloc-mosquitto}}
        - {name: tls, secret: {secretName: fleetloc-tls, defaultMode: 0440}}
        - name: broker-tls  # Without the authority's key.
          secret:
            secretName: fleetloc-tls
            defaultMode: 0440
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: server.pem, path: server.pem}
              - {key: server.key, path: server.key}
  volumeClaimTemplates:
    - metadata: {name: site}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
