# The image for conf/kuberay-job.yaml. From the top of the checkout:
#   docker build -f conf/Dockerfile -t alf-ray:0.1.0 .
# Ray's own image has the tools that KubeRay's probes call. Its version must be that of constraints.txt.
FROM rayproject/ray:2.61.0-py311-cpu

COPY --chown=ray:users . /home/ray/alf-ray
WORKDIR /home/ray/alf-ray
# The last line compiles the annealer. A worker with another kind of CPU compiles it again, in some seconds.
RUN pip install --no-cache-dir -c constraints.txt ".[cluster,samplers]" \
    && alf-ray fit examples/depots.lp --points 20
