# A running Ray cluster, Optuna on PostgreSQL, and an MLflow tracking server.
# ${NAME} is read from the environment at each start, and is never stored.
ray:
  address: auto     # RAY_ADDRESS if it is set, else the cluster that this machine is part of
optuna:
  storage: postgresql+psycopg://${PGUSER}:${PGPASSWORD}@${PGHOST}:${PGPORT}/${PGDATABASE}
mlflow:
  tracking_uri: ${MLFLOW_TRACKING_URI}   # credentials go in MLFLOW_TRACKING_USERNAME and _PASSWORD
  log: all
