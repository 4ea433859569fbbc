# A cluster for the Dask Kubernetes operator. Push the image of the Containerfile, put its name in both places below,
# and keep S3 credentials in the secret `landtally-s3`. Then, from a pod in the same namespace:
#   landtally run job.toml --scheduler tcp://landtally-scheduler:8786
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: landtally
spec:
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: landtally:latest
          command: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2", --memory-limit, 6GB]
          envFrom:
            - secretRef: { name: landtally-s3, optional: true }
          resources:
            requests: { cpu: "2", memory: 6G }
            limits: { memory: 6G }
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: landtally:latest
          command: [dask, scheduler]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
            initialDelaySeconds: 5
    service:
      type: ClusterIP # a Dask scheduler runs whatever it is sent: never expose it
      selector:
        dask.org/cluster-name: landtally
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard }
