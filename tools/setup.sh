# shellcheck shell=bash disable=SC2154
# The set-up steps of ./race, which defines $checkout and sources this file.
# Each step runs only when its inputs differ from those of its last success.

# shellcheck source=tools/system.sh
source "$checkout/tools/system.sh"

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

  ros=$(available_ros)
  install_system_packages "${layers[@]}"
  pins=$(pinned_versions) || exit
  if [[ $ros == none ]]; then
    is_current venv "$python" || explain_missing_ros
    step venv "Making a Python environment" "$python" make_venv
    install_list without_ros "OpenCV and PyYAML"
  else
    step venv "Making a Python environment" "" make_venv --system-site-packages
  fi
  step acados "Installing acados" "$(listed acados.txt)" install_acados
  for layer in "${layers[@]}"; do
    install_list "$layer" "Python packages for $layer"
    [[ $layer != training ]] ||
      step torch "Installing torch" "$(listed "$pins/torch.txt")" install_torch
  done
  if [[ $ros == none ]]; then
    step sources "Linking the sources" "$(echo "$checkout"/*/src)" link_sources
  else
    step catkin "Building the catkin workspace" "$(catkin_inputs)" build_workspace
  fi
}

build_solver() {
  local inputs
  inputs=$(
    echo "$RACING_CACHE_DIR ${ACADOS_SOURCE_DIR:-}" && listed acados.txt
    cd "$checkout" && cat racing_mpc/src/*/{.,control,planning}/*.py racing_common/src/*/config/*.yaml
  )
  step solver "Compiling the MPC solver" "$inputs" run_module racing_mpc.solver_cache
}

# run_inside COMMAND...: becomes COMMAND, in the venv and on top of any workspace already sourced.
run_inside() {
  export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH PYTHONNOUSERSITE=1
  unset PYTHONHOME
  if [[ $ros == debian && $(os_codename) == bullseye ]]; then
    export PYTHONPATH=$checkout/tools/debian11${PYTHONPATH:+:$PYTHONPATH}
  fi
  [[ $ros == none ]] || source_workspace --extend
  exec "$@"
}

# run_module MODULE ARGUMENT...
run_module() { run_inside python "$checkout/tools/run_module.py" "$@"; }

# A function of its own, because catkin's script parses the arguments of whatever sources it.
source_workspace() {
  local -
  set +eu
  # shellcheck source=/dev/null
  CATKIN_SHELL=sh _CATKIN_SETUP_DIR=$workspace/devel source "$workspace/devel/setup.sh"
}

# step NAME TITLE INPUTS COMMAND...
step() {
  local name=$1 title=$2 inputs=$3 stamp=$state/stamps/$1 log=$state/logs/$1.log start lock
  shift 3
  ! is_current "$name" "$inputs" || return 0

  # CATKIN_IGNORE, as the checkout may lie in a user's own workspace.
  (mkdir -p "$state/stamps" "$state/logs" && touch "$state/CATKIN_IGNORE") ||
    give_up "can't write to $state; set RACING_STATE_DIR to a folder of yours"
  exec {lock}>"$state/lock"
  flock -n "$lock" || { say "Waiting for another ./race to finish setting up" && flock "$lock"; }
  if ! is_current "$name" "$inputs"; then
    rm -f "$stamp"
    say "$title ..."
    start=$SECONDS
    if ! ("$@") </dev/null 2>&1 | tee "$log" | show_progress; then
      tail -n 25 "$log" >&2
      give_up "$title failed. The whole log is $log"
    fi
    md5sum <<<"$state $inputs" >"$stamp"
    say "  done in $((SECONDS - start)) s"
  fi
  exec {lock}>&-
}

# is_current NAME INPUTS
is_current() { [[ -f $state/stamps/$1 && $(<"$state/stamps/$1") == "$(md5sum <<<"$state $2")" ]]; }

# On a terminal, shows the newest line of its input.
show_progress() {
  local line
  while IFS= read -r line; do
    [[ ! -t 2 ]] || printf '\r\e[K        %.70s' "${line//[^[:print:]]/}" >&2
  done
  [[ ! -t 2 ]] || printf '\r\e[K' >&2
}

# The entries of files in requirements/.
listed() { (cd "$checkout/requirements" && sed -E 's/\s*#.*//; /^$/d' "$@"); }

# make_venv OPTION...
# Ubuntu 20.04's pip 20.0 does not know the manylinux_2_28 tag of the acados wheel.
make_venv() {
  rm -rf "$workspace" "$state"/stamps/* &&
    "$python" -I -m venv --clear "$@" "$venv" &&
    pip_install "pip>=23"
}

# The lists pin indirect dependencies too, so pip resolves nothing, and it compiles nothing.
pip_install() { "$venv/bin/python" -I -m pip install --no-deps --only-binary :all: "$@"; }

# install_list NAME DESCRIPTION
install_list() {
  step "pip-$1" "Installing $2" "$(listed "$pins/$1.txt")" \
    pip_install -r "$checkout/requirements/$pins/$1.txt"
}

# The acados wheel holds a casadi for another Python, so the real casadi is installed over it.
install_acados() {
  local pin
  for pin in $(listed acados.txt); do
    pip_install --force-reinstall "$pin" || return
  done
}

# Plain `torch` would be gigabytes of CUDA. pip's own sources may have the CPU build; PyPI has not.
install_torch() {
  local options=(--no-compile -r "$checkout/requirements/$pins/torch.txt")
  pip_install "${options[@]}" || pip_install "${options[@]}" --index-url "$TORCH_CPU_INDEX"
}

# Without catkin, a .pth file puts the packages on the path.
link_sources() {
  local folder
  folder=$("$venv/bin/python" -I -c 'import sysconfig; print(sysconfig.get_path("purelib"))') &&
    printf '%s\n' "$checkout"/*/src >"$folder/drone_racing.pth"
}

# Python sources are used in place, so only the names of node scripts count.
catkin_inputs() (
  shopt -s nullglob
  cd "$checkout" || exit
  [[ $ros != noetic ]] || echo "$NOETIC"
  echo "$checkout" ./*/nodes/* ./*/src/*/__init__.py
  md5sum ./*/{package.xml,CMakeLists.txt} ./*/setup.p[y] ./*/{,*/}{msg,srv,env-hooks}/*
)

build_workspace() {
  local manifest underlay=()
  [[ $ros != noetic ]] || underlay=("$NOETIC/env.sh")
  mkdir -p "$workspace/src" && find "$workspace/src" -type l -delete || return
  for manifest in "$checkout"/*/package.xml; do
    ln -s "${manifest%/*}" "$workspace/src/" || return
  done
  # A clean environment keeps the build the same whatever the user has sourced.
  env -i PATH=/usr/bin:/bin LANG=C.UTF-8 ROS_LANG_DISABLE=gencpp:geneus:genlisp:gennodejs \
    "${underlay[@]}" catkin_make --directory "$workspace" --force-cmake \
    -DCATKIN_ENABLE_TESTING=OFF -DPYTHON_EXECUTABLE="$venv/bin/python3"
}
