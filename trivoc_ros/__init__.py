"""Point-cloud registration that says when it does not know."""

from trivoc_ros.errors import InputError
from trivoc_ros.matching.prepared import PreparedCloud, prepare
from trivoc_ros.matching.register import register
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.solve import solve

__all__ = ["InputError", "PreparedCloud", "Registration", "Status", "prepare", "register", "solve"]
