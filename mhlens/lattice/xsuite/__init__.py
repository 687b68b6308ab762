"""Every private name of Xsuite that we use outside ``elements/``, and the kernel cache."""

from ._cache import digest
from ._hooks import install
from ._internals import (
    APERTURE_FLAGS,
    are_prebuilt,
    context_of,
    copy_of,
    environment,
    flags_of,
    has_variables,
    holds_shared_data,
    is_collective,
    is_slice,
    keep_attributes_in_pickles,
    lineage,
    on_host,
    own_copy,
    raw,
    resolved,
    set_longitudinal_mode,
    share_of_body,
    state_of,
    stored_elements,
    tracker_of,
    variables_of,
)
