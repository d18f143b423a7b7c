"""Keeps Gazebo's sockets on the loopback interface.

Gazebo 11 listens on every interface, without authentication, and has no setting against that:
``GAZEBO_IP`` is only the address that it advertises. So its programs run with a small preloaded
library, which turns a ``bind`` to all IPv4 interfaces into one to 127.0.0.1.
"""

from __future__ import annotations

import os
from typing import Mapping

from racing_mpc.native import build_once, cache_folder, compile_library

_LIBRARY = "libbind_loopback.so"
_SOURCE = """
#include <netinet/in.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int socket, const struct sockaddr *address, socklen_t size) {
  struct sockaddr_in local;
  if (address && size >= sizeof local && address->sa_family == AF_INET) {
    local = *(const struct sockaddr_in *)address;
    if (local.sin_addr.s_addr == htonl(INADDR_ANY)) local.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return syscall(SYS_bind, socket, &local, sizeof local);
  }
  return syscall(SYS_bind, socket, address, size);
}
"""


def on_loopback(environment: Mapping[str, str]) -> dict[str, str]:
    """A copy of ``environment`` in which Gazebo listens on 127.0.0.1, and advertises it."""
    folder = cache_folder("loopback", _SOURCE)

    def build() -> None:
        (folder / "bind.c").write_text(_SOURCE, encoding="utf-8")
        compile_library(folder / _LIBRARY, [folder / "bind.c"])

    def prepended(name: str, entry: str) -> str:
        return os.pathsep.join(filter(None, [entry, environment.get(name)]))

    build_once(folder, build)
    return {
        **environment,
        # The folder is given apart from the name, because LD_PRELOAD splits paths at spaces.
        "LD_LIBRARY_PATH": prepended("LD_LIBRARY_PATH", str(folder)),
        "LD_PRELOAD": prepended("LD_PRELOAD", _LIBRARY),
        "GAZEBO_IP": "127.0.0.1",
        "IGN_IP": "127.0.0.1",
        # With this in ROS_IP instead, roscpp would refuse nodes that go by another host name.
        "ROS_HOSTNAME": "127.0.0.1",
    }
