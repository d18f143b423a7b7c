# shellcheck shell=bash disable=SC2154
# The set-up steps of ./race, which defines $checkout and sources this file.
# Each step runs only when its inputs differ from those of its last success.

PROFILES=(flight simulation training development) # each includes those before it
TORCH_CPU_INDEX=https://download.pytorch.org/whl/cpu

# catkin and #! lines can't take spaces or quotes in a path. A checkout that has some keeps its
# state in the user's cache folder, and catkin sees the sources through links.
if [[ -n ${RACING_STATE_DIR:-} ]]; then
  state=$(readlink -m "$RACING_STATE_DIR")
elif [[ $checkout =~ ^[A-Za-z0-9/._+-]+$ ]]; then
  state=$checkout/.race
else
  state=${XDG_CACHE_HOME:-$HOME/.cache}/drone_racing/state-$(md5sum <<<"$checkout" | cut -c1-8)
fi
venv=$state/venv
workspace=$state/workspace
export RACING_CACHE_DIR=${RACING_CACHE_DIR:-$state/cache}

say() { echo "race: $*" >&2; }
refuse() { say "$@" && exit 2; }
give_up() { say "$@" && exit 3; }

# The profile that `./race setup PROFILE` was last given.
chosen_profile() { cat "$state/profile" 2>/dev/null || echo simulation; }
choose_profile() { echo "$1" >"$state/profile"; }

# set_up PROFILE
set_up() {
  local layer layers=()
  for layer in "${PROFILES[@]}"; do
    layers+=("$layer")
    [[ $layer != "$1" ]] || break
  done
  [[ $layer == "$1" ]] || refuse "'$1' is not a profile; they are ${PROFILES[*]}"
  [[ $state =~ ^[A-Za-z0-9/._+-]+$ ]] ||
    refuse "catkin can't build in '$state'; set RACING_STATE_DIR to a plainly named folder"

  install_system_packages "${layers[@]}"
  step venv "Making a Python environment" "" make_venv
  step acados "Installing acados" "$(listed acados.txt)" install_acados
  for layer in "${layers[@]}"; do
    step "pip-$layer" "Installing Python packages for $layer" "$(listed "$layer.txt")" \
      pip_install -r "$checkout/requirements/$layer.txt"
    [[ $layer != training ]] || step torch "Installing torch" "$(listed torch.txt)" install_torch
  done
  step catkin "Building the catkin workspace" "$(catkin_inputs)" build_workspace
}

build_solver() {
  local inputs
  inputs=$(
    echo "$RACING_CACHE_DIR ${ACADOS_SOURCE_DIR:-}" && listed acados.txt
    cd "$checkout" && cat racing_mpc/src/*/{.,control,planning}/*.py racing_common/src/*/config/*.yaml
  )
  step solver "Compiling the MPC solver" "$inputs" run_inside python -P -m racing_mpc.solver_cache
}

# run_inside COMMAND...: becomes COMMAND, in the venv and on top of any workspace already sourced.
run_inside() {
  export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH PYTHONNOUSERSITE=1
  unset PYTHONHOME
  source_workspace --extend
  exec "$@"
}

# catkin's script takes the arguments of whatever sources it for its own, --help included.
source_workspace() {
  local -
  set +eu
  # shellcheck source=/dev/null
  CATKIN_SHELL=sh _CATKIN_SETUP_DIR=$workspace/devel source "$workspace/devel/setup.sh"
}

# step NAME TITLE INPUTS COMMAND...
step() {
  local stamp=$state/stamps/$1 log=$state/logs/$1.log title=$2 inputs start lock
  inputs=$(md5sum <<<"$state $3")
  shift 3
  ! is_current "$stamp" "$inputs" || return 0

  # CATKIN_IGNORE, as the checkout may lie in a user's own workspace.
  (mkdir -p "$state/stamps" "$state/logs" && touch "$state/CATKIN_IGNORE") ||
    give_up "can't write to $state; set RACING_STATE_DIR to a folder of yours"
  exec {lock}>"$state/lock"
  flock -n "$lock" || { say "Waiting for another ./race to finish setting up" && flock "$lock"; }
  if ! is_current "$stamp" "$inputs"; then
    rm -f "$stamp"
    say "$title ..."
    start=$SECONDS
    if ! ("$@") </dev/null 2>&1 | tee "$log" | show_progress; then
      tail -n 25 "$log" >&2
      give_up "$title failed. The whole log is $log"
    fi
    echo "$inputs" >"$stamp"
    say "  done in $((SECONDS - start)) s"
  fi
  exec {lock}>&-
}

is_current() { [[ -f $1 && $(<"$1") == "$2" ]]; }

# On a terminal, keeps the newest line of its input on show.
show_progress() {
  local line
  while IFS= read -r line; do
    [[ ! -t 2 ]] || printf '\r\e[K        %.70s' "${line//[^[:print:]]/}" >&2
  done
  [[ ! -t 2 ]] || printf '\r\e[K' >&2
}

# The entries of files in requirements/.
listed() { (cd "$checkout/requirements" && sed -E 's/\s*#.*//; /^$/d' "$@"); }

# install_system_packages LAYER...
install_system_packages() {
  grep -qx 'VERSION_CODENAME=bookworm' /etc/os-release 2>/dev/null ||
    give_up "this script sets up Debian 12; for other systems see $checkout/docs/install.md"
  local wanted missing sudo=()
  wanted=$(listed apt.txt | grep -E "^($(IFS='|' && echo "$*")) " | tr -s ' ' '\n' | sort -u |
    grep -vxE "$(IFS='|' && echo "$*")")
  # shellcheck disable=SC2086
  mapfile -t missing < <(comm -23 - <<<"$wanted" \
    <(dpkg-query -Wf '${db:Status-Status} ${Package}\n' $wanted 2>/dev/null |
      sed -n 's/^installed //p' | sort))
  ((${#missing[@]})) || return 0

  if ((EUID)); then
    say "Installing these Debian packages needs sudo: ${missing[*]}"
    sudo -v || give_up "as root, run: apt-get install --no-install-recommends ${missing[*]}"
    sudo=(sudo)
  fi
  rm -f "$state/stamps/apt" # dpkg's word counts, whatever an earlier run did
  step apt "Installing ${#missing[@]} Debian packages" "" apt_install
}

apt_install() {
  local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600)
  # One unreachable third-party source fails the update, but need not fail the install.
  "${apt[@]}" update
  "${apt[@]}" install --yes --no-install-recommends "${missing[@]}"
}

make_venv() {
  rm -rf "$workspace" "$state"/stamps/* &&
    /usr/bin/python3 -m venv --clear --system-site-packages "$venv"
}

# The lists pin every indirect dependency too, so pip resolves nothing.
pip_install() { "$venv/bin/python" -I -m pip install --no-deps "$@"; }

# The acados wheel holds a casadi for another Python, so the real one has to land on top of it.
install_acados() {
  local pin
  for pin in $(listed acados.txt); do
    pip_install --force-reinstall "$pin" || return
  done
}

# Plain `torch` would be gigabytes of CUDA. pip's own sources may have the CPU build; PyPI has not.
install_torch() {
  local options=(--no-compile -r "$checkout/requirements/torch.txt")
  pip_install "${options[@]}" || pip_install "${options[@]}" --index-url "$TORCH_CPU_INDEX"
}

# Python sources are used in place, so only the names of node scripts count.
catkin_inputs() (
  shopt -s nullglob
  cd "$checkout" || exit
  echo "$checkout" ./*/nodes/* ./*/src/*/__init__.py
  md5sum ./*/{package.xml,CMakeLists.txt} ./*/setup.p[y] ./*/{,*/}{msg,srv,env-hooks}/*
)

build_workspace() {
  local manifest
  mkdir -p "$workspace/src" && find "$workspace/src" -type l -delete || return
  for manifest in "$checkout"/*/package.xml; do
    ln -s "${manifest%/*}" "$workspace/src/" || return
  done
  # A clean environment keeps the build the same whatever the user has sourced.
  env -i PATH=/usr/bin:/bin LANG=C.UTF-8 ROS_LANG_DISABLE=gencpp:genlisp \
    catkin_make --directory "$workspace" --force-cmake -DCATKIN_ENABLE_TESTING=OFF \
    -DPYTHON_EXECUTABLE="$venv/bin/python3"
}
