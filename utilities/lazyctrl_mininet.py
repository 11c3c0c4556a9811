# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A Mininet switch and controller for LazyCtrl.  docs/tools.md is the guide.

    mn --custom lazyctrl_mininet.py --switch lazyctrl \\
       --controller lazyctrl,group_size=2 --topo linear,4 --test pingall
"""

# Mininet has no type annotations.
# mypy: allow-subclassing-any

import atexit
import itertools
import os
import shlex
import shutil
import subprocess
import tempfile
from ipaddress import IPv4Address
from typing import Any, Mapping, Optional, Sequence

from mininet.node import Controller, OVSSwitch, Switch  # type: ignore[import]

# The underlay is the loopback device, on which all of these addresses exist.
FIRST_LOCAL_IP = IPv4Address("127.76.0.1")

# Mininet gives the default, 6654, to its first switch's OpenFlow listener.
PEER_PORT = 6652


def _run(*command: str, env: Optional[Mapping[str, str]] = None) -> str:
    result = subprocess.run(command, env=env, text=True, capture_output=True)
    if result.returncode:
        raise RuntimeError(result.stderr.strip() or f"{command[0]} failed")
    return result.stdout


class LazyCtrlSwitch(OVSSwitch):
    """An edge switch.  A host's "tenant" parameter is its port's tag.

    'settings' are any more of those that lazyctrl-enable takes.
    """

    _numbers = itertools.count()

    def __init__(self, name: str, datapath: str = "user", tunnel: str = "gre",
                 fast_path: str = "auto",
                 settings: Optional[Mapping[str, object]] = None,
                 **params: Any) -> None:
        # start() builds on the bridge, so its creation cannot be deferred.
        super().__init__(name, datapath=datapath, **{**params, "batch": False})
        self.settings = {"local-ip": FIRST_LOCAL_IP + next(self._numbers),
                         "peer-port": PEER_PORT, "tunnel": tunnel,
                         "fast-path": fast_path, **(settings or {})}

    def _port_commands(self, intf: Any) -> list[str]:
        ends = (intf.link.intf1, intf.link.intf2) if intf.link else ()
        far = next((end.node for end in ends if end is not intf), None)
        if isinstance(far, LazyCtrlSwitch):
            # Tunnels already join the two, so the link would make a loop.
            return ["--", "--if-exists", "del-port", self.name, intf.name]
        tenant = far.params.get("tenant") if far else None
        if tenant is None and isinstance(far, Switch):
            return []
        return ["--", "--if-exists", "set", "Port", intf.name,
                f"tag={tenant or 0}"]

    def start(self, controllers: Sequence[Any]) -> None:
        super().start(controllers)
        _run("ovs-vsctl", "lazyctrl-enable", self.name,
             *(f"{key}={value}" for key, value in self.settings.items()),
             *(word for intf in self.intfList() if self.ports[intf]
               for word in self._port_commands(intf)))

    def attach(self, intf: Any) -> None:
        """Add a port, or an interface with this name, to a running switch."""
        port = self.nameToIntf.get(str(intf))
        _run("ovs-vsctl", "add-port", self.name, str(intf),
             *(self._port_commands(port) if port else ["tag=0"]))
        self.cmd("ip link set up dev", intf)
        self.TCReapply(port)

    def connected(self) -> bool:
        """Return whether the switch has joined a group."""
        state, group = _run(
            "ovs-vsctl", "--if-exists", "get", "Bridge", self.name,
            "status:lazyctrl_state", "status:lazyctrl_group").splitlines()
        return state == "active" and bool(group)


class LazyCtrlController(Controller):
    """lazyctrl-controller, with an empty database in a temporary directory.

    'options' are any more of its options, as one string.
    """

    def __init__(self, name: str, group_size: Optional[int] = None,
                 options: str = "", **params: Any) -> None:
        super().__init__(name, command="lazyctrl-controller", **params)
        self.options = shlex.split(options)
        if group_size is not None:
            self.options.append(f"--group-size={group_size}")
        self.directory: Optional[str] = None

    def _environment(self) -> dict[str, str]:
        return {**os.environ, **{f"OVS_{kind}DIR": str(self.directory)
                                 for kind in ("RUN", "LOG", "DB")}}

    def start(self) -> None:
        self.directory = tempfile.mkdtemp(prefix=f"lazyctrl-{self.name}-")
        # After an error, mn exits without stopping its nodes.
        atexit.register(self._end_daemon)
        _run(self.command, f"--listen=p{self.protocol}:{self.port}:{self.ip}",
             "--detach", "--pidfile", "--log-file", "-vconsole:err",
             "-vsyslog:off", *self.options, env=self._environment())
        # This is how lazyctrl-ctl, run on this node, finds the daemon.
        self.cmd(f"export OVS_RUNDIR={shlex.quote(self.directory)}")

    def _end_daemon(self) -> None:
        if self.directory:
            subprocess.run(["ovs-appctl", "-t", self.command, "exit"],
                           env=self._environment(), capture_output=True)
            shutil.rmtree(self.directory, ignore_errors=True)
            self.directory = None

    def stop(self, *args: Any, **kwargs: Any) -> None:
        self._end_daemon()
        # Controller.stop() is for a daemon that is a job of the node's shell.
        super(Controller, self).stop(*args, **kwargs)

    @classmethod
    def isAvailable(cls) -> bool:
        return shutil.which("lazyctrl-controller") is not None


# The names that "mn --custom" looks for.
switches = {"lazyctrl": LazyCtrlSwitch}
controllers = {"lazyctrl": LazyCtrlController}
