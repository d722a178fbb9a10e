"""Random-order best response (the paper's Algorithm 4), which is what the base rule plays."""

from .base import Rule

RULE = Rule
