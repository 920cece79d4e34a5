"""One warehouse and its retailers: lower bounds by decomposition, and their greedy policies."""

from ...envs.systems.kunnumkal_topaloglu import kunnumkal_topaloglu_system

__all__ = ["kunnumkal_topaloglu_system"]
