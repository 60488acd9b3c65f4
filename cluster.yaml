# A lab's own servers as a Ray cluster. Read docs/cluster.md first, and then, from the repository's root:
#
#   RAY_UP_enable_autoscaler_v2=0 ray up cluster.yaml
#
# Every server needs Python 3.11 or later at one and the same version, with its venv module, and rsync.
cluster_name: mmpgd

provider:
  type: local
  head_ip: 192.0.2.10 # edit
  worker_ips: [192.0.2.11, 192.0.2.12] # edit

auth:
  ssh_user: ubuntu # edit
  # Ray copies this private key to the head, so make one for this alone.
  ssh_private_key: ~/.ssh/mmpgd_cluster

# The number of worker_ips.
min_workers: 2
max_workers: 2

# Ray sends these to every server, but only the head installs the package. Workers get the code with each job.
file_mounts:
  ~/mmpgd/constraints.txt: constraints.txt
  ~/mmpgd/pyproject.toml: pyproject.toml
  ~/mmpgd/README.md: README.md
  ~/mmpgd/mmpgd: mmpgd
  ~/mmpgd/jobs: jobs
rsync_exclude: ["**/__pycache__"]

# The head makes the cluster's token, and Ray copies it from there to the workers.
cluster_synced_files: [~/.ray/auth_token]

setup_commands:
  - test -x ~/mmpgd-env/bin/pip || python3 -m venv ~/mmpgd-env
  - >-
    cd ~/mmpgd && ~/mmpgd-env/bin/python -c
    "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')"
    > ~/mmpgd-env/needs.txt && ~/mmpgd-env/bin/pip install --quiet -c constraints.txt -r ~/mmpgd-env/needs.txt
  # Ray's own commands need "ray" on the PATH of a login shell.
  - grep -qs mmpgd-env ~/.bashrc || echo 'export PATH="$HOME/mmpgd-env/bin:$PATH"' >> ~/.bashrc

head_setup_commands:
  - ~/mmpgd-env/bin/pip install --quiet --no-deps --editable ~/mmpgd
  - test -s ~/.ray/auth_token || RAY_AUTH_MODE=token ~/mmpgd-env/bin/ray get-auth-token --generate > /dev/null

# Ray's default start commands first end every Ray process on the server, other people's too. These do not.
# The head starts in ~/mmpgd, where "ray job submit jobs/exp8_device_count.py" finds its script.
head_start_ray_commands:
  - >-
    cd ~/mmpgd && export PATH="$HOME/mmpgd-env/bin:$PATH" RAY_AUTH_MODE=token RAY_USAGE_STATS_REPORT_URL=disabled
    && ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config="$HOME/ray_bootstrap_config.yaml"

worker_start_ray_commands:
  - >-
    cd ~/mmpgd-env && export PATH="$HOME/mmpgd-env/bin:$PATH" RAY_AUTH_MODE=token RAY_USAGE_STATS_REPORT_URL=disabled
    && ray start --address="$RAY_HEAD_IP:6379" --disable-usage-stats
