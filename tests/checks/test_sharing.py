"""Tasks that are shared out between processes."""

import gc
import multiprocessing
from functools import partial

from numeric.running.sharing import shared_out, starting_early


def test_workers_that_start_early_serve_the_next_list_and_then_end():
    before = set(multiprocessing.active_children())
    with starting_early(2, "fractions"):
        (early,) = set(multiprocessing.active_children()) - before
        assert shared_out(partial(pow, 2), 5, 2, "powers", gc.enable) == [1, 2, 4, 8, 16]
        assert set(multiprocessing.active_children()) - before == {early}
    assert not early.is_alive()
