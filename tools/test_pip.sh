#!/usr/bin/env bash
# What a team without ROS does: installs the last commit with pip from its git URL, into a new
# environment, rehearses two laps, and replays the recording. Python 3.10 is Ubuntu 22.04's.
set -euo pipefail
checkout=$(readlink -f "$(dirname "$0")/..")
pythons=("${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.10.*/bin/python)
[[ -x ${pythons[0]} ]] || pythons=(python3)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH RACING_CACHE_DIR
export XDG_CACHE_HOME=$scratch/cache OMP_NUM_THREADS=1

"${pythons[0]}" -m venv racing
racing/bin/pip install --quiet --upgrade pip
racing/bin/pip install --quiet --prefer-binary --no-compile "git+file://$checkout"
racing/bin/python -c 'import importlib.util; assert not importlib.util.find_spec("rospy")'
racing/bin/race onboard lab --vehicle racer --link betaflight --rehearse --laps 2 --speed 10 \
  --record --out flight </dev/null | tail -n 5
racing/bin/race replay flight/flight.mcap --out replay --no-video | tee replay.txt
grep -q "15 of 15" replay.txt
