import pytest
from support import state_space

import pilchard


@pytest.fixture(scope="session")
def state_space_run(tmp_path_factory):
    """It spawns a quarter of the way through the year, so SSB depends a little on that year's F."""
    stock = state_space.informative(state_space.simulate(2, years=16))
    stock.model["biology"]["spawning_time"] = 0.25
    return pilchard.assess(stock.write(tmp_path_factory.mktemp("state-space")), draws=500)
