# shellcheck shell=bash disable=SC2154
# What the system offers to ./race: a ROS, a Python and apt packages. Sourced by setup.sh.

OS_RELEASE=/etc/os-release
NOETIC=/opt/ros/noetic
python=${RACING_PYTHON:-/usr/bin/python3}

os_codename() { sed -n 's/^VERSION_CODENAME=//p' "$OS_RELEASE" 2>/dev/null || true; }

# Prints noetic, debian or none.
# ROS's libraries are built for the system's Python, so choosing another one rules ROS out.
available_ros() {
  local codename
  codename=$(os_codename)
  if [[ -n ${RACING_PYTHON:-} ]]; then
    echo none
  elif [[ -f $NOETIC/env.sh ]]; then
    echo noetic
  elif [[ $codename == bullseye || $codename == bookworm ]]; then
    echo debian
  elif [[ $codename == focal ]] && apt-cache show ros-noetic-rospy &>/dev/null; then
    echo noetic
  else
    echo none
  fi
}

# The folder in requirements/ that holds the versions for $python.
pinned_versions() {
  local minor
  minor=$("$python" -I -S -c 'import sys; print(sys.version_info[1] * (sys.version_info[0] == 3))') ||
    give_up "can't run $python; install Python 3.8 or later, or name one in RACING_PYTHON"
  ((minor >= 8)) || give_up "$python is older than Python 3.8; name a newer one in RACING_PYTHON"
  if ((minor < 11)); then echo python3.8; else echo python3.11; fi
}

explain_missing_ros() {
  if [[ -n ${RACING_PYTHON:-} ]]; then
    say "RACING_PYTHON is set, and ROS works only with the system's Python."
  else
    say "No ROS found: this is not Debian 11 or 12, and Noetic is neither installed nor in apt."
  fi
  say "Setting up the commands that need no ROS, such as ./race fly --lockstep. See docs/install.md."
}

# wanted_packages PROFILE...
wanted_packages() {
  local places=any
  [[ $ros == none ]] || places+=" ros"
  # A Noetic that was built from source has no packages to complete it with.
  if [[ $ros != noetic || ! -d $NOETIC || -z $(missing_packages ros-noetic-catkin) ]]; then
    places+=" $ros"
  fi
  listed apt.txt | awk -v profiles=" $* " -v places=" $places " \
    'index(profiles, " " $1 " ") && index(places, " " $2 " ") { for (i = 3; i <= NF; i++) print $i }'
}

# missing_packages PACKAGE...
missing_packages() {
  comm -23 <(printf '%s\n' "$@" | sort -u) \
    <(dpkg-query -Wf '${db:Status-Status} ${Package}\n' "$@" 2>/dev/null |
      sed -n 's/^installed //p' | sort -u)
}

# install_system_packages PROFILE...
# Without apt it is left to the user: a step that lacks gcc or OSMesa says so.
install_system_packages() {
  command -v apt-get >/dev/null || return 0
  local wanted missing sudo=()
  mapfile -t wanted < <(wanted_packages "$@")
  mapfile -t missing < <(missing_packages "${wanted[@]}")
  ((${#missing[@]})) || return 0

  if ((EUID)); then
    say "Installing these system packages needs sudo: ${missing[*]}"
    sudo -v || give_up "as root, run: apt-get install --no-install-recommends ${missing[*]}"
    sudo=(sudo)
  fi
  rm -f "$state/stamps/apt" # dpkg says that they are missing, whatever an earlier run did
  step apt "Installing ${#missing[@]} system packages" "" apt_install
}

apt_install() {
  local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600)
  # One unreachable third-party source fails the update, but need not fail the install.
  "${apt[@]}" update
  "${apt[@]}" install --yes --no-install-recommends "${missing[@]}"
}
