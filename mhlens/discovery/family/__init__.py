"""Prove a family of maps integrable for all values of its parameters."""

from ._certificate import MAX_BYTES, FamilyCertificate, certify_family
from ._form import Family, has_parameters, read_family
