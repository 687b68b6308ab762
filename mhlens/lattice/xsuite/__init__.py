"""Every private name of Xsuite that we use outside ``elements/``, and the kernel cache."""

from ._cache import digest
from ._collective import (
    Damper,
    Wake,
    WakeComponent,
    collective_settings,
    damper_of,
    followed_by,
    is_damper,
    is_wake,
    wake_of,
)
from ._hooks import install
from ._internals import (
    APERTURE_FLAGS,
    are_prebuilt,
    classes,
    context_of,
    copy_of,
    environment,
    fields_of,
    flags_of,
    has_variables,
    holds_shared_data,
    is_collective,
    is_slice,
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
    with_elements,
)
