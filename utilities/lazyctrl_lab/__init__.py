# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""LazyCtrl fabrics in network namespaces.  docs/lab.md is the guide."""

from . import faults, frames
from .errors import LabError
from .host import Host, HostSpec
from .lab import Lab, Options
from .node import Node
from .pinger import Pinger
from .switch import Switch
from .wait import wait_until

__all__ = ["Host", "HostSpec", "Lab", "LabError", "Node", "Options", "Pinger",
           "Switch", "faults", "frames", "wait_until"]
