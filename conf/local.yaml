# The defaults, spelled out: a private Ray on this machine, and files in the output folder.
ray:
  address: local
  # workers: 4      # by default, every core
mlflow:
  log: all          # or `best`: parent runs, and each study's ten best points
