# A lab's own servers as a Ray cluster. Read docs/cluster.md first, and then, from the repository's root:
#
#   ray up cluster.yaml
#
# Every server needs python3, 3.11 or later, at one and the same version and with its venv module, and rsync.
cluster_name: mmpgd

provider:
  type: local
  head_ip: 192.0.2.10 # edit
  worker_ips: [192.0.2.11, 192.0.2.12] # edit

auth:
  ssh_user: ubuntu # edit
  # Ray copies this private key to the head, so make one for this alone.
  ssh_private_key: ~/.ssh/mmpgd_cluster

# Ray sends these to every server, with your ~/.ray/auth_token. Only the head installs the package: workers get the
# code with each run.
file_mounts:
  ~/mmpgd/constraints.txt: constraints.txt
  ~/mmpgd/pyproject.toml: pyproject.toml
  ~/mmpgd/README.md: README.md
  ~/mmpgd/mmpgd: mmpgd
  ~/mmpgd/jobs: jobs
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - test -x ~/mmpgd-env/bin/pip || python3 -m venv ~/mmpgd-env
  # Ray runs each of its commands after ~/.bashrc.
  - grep -qs mmpgd-env ~/.bashrc || echo 'export PATH="$HOME/mmpgd-env/bin:$PATH"' >> ~/.bashrc

head_setup_commands:
  - ~/mmpgd-env/bin/pip install --quiet --no-compile -c ~/mmpgd/constraints.txt --editable ~/mmpgd

# Add what your own detectors and scenarios import.
worker_setup_commands:
  - >-
    ~/mmpgd-env/bin/pip install --quiet --no-compile -c ~/mmpgd/constraints.txt
    'ray[default]' cloudpickle h5py numba pandas psutil pyarrow scipy threadpoolctl

# Ray's default start commands first end every Ray process on the server, other people's too. node.sh ends only the
# node that it started before. The head starts in ~/mmpgd, where "ray job submit" finds the job scripts. The newer
# autoscaler can start one worker too few.
head_start_ray_commands:
  - >-
    cd ~/mmpgd && RAY_enable_autoscaler_v2=0 bash jobs/node.sh ray start --head --port=6379
    --dashboard-host=127.0.0.1 --autoscaling-config="$HOME/ray_bootstrap_config.yaml"

worker_start_ray_commands:
  - cd ~/mmpgd-env && bash ~/mmpgd/jobs/node.sh ray start --address="$RAY_HEAD_IP:6379"
