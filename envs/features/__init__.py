"""Optional parts of the model, one module each. `Feature` says what such a module declares."""

from ..registry import Registry
from .feature import Feature

FEATURES = Registry[Feature](
    "feature",
    __package__,
    {  # within a step, features act in this order
        "disruption": ".disruption:Disruptions",
        "random_yield": ".random_yield:Yield",
        "transshipment": ".transshipment:Transshipment",
    },
)
