"""The former name of ``packed_plan``, until its last importers have moved."""

from mmpgd.plugins import shipping
from mmpgd.runner.packed_plan import PackedPlan as Payload
from mmpgd.runner.packed_plan import end_processes, work
from mmpgd.system.version import code_version

__all__ = ["Payload", "code_version", "end_processes", "shipping", "work"]
