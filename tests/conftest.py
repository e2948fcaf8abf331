import numpy as np
import pytest
from helpers import shared
from hypothesis import settings

import fdaxr

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def ecg():
    x = fdaxr.read_curves(shared("data/ECG5000_TRAIN.tsv"))
    return x[x.group.values <= 4]


@pytest.fixture(scope="session")
def chlorine():
    x = fdaxr.read_curves(shared("data/ChlorineConcentration_TRAIN.tsv"))
    return x[np.concatenate([np.flatnonzero(x.group == g)[:25] for g in (1, 2, 3)])]


@pytest.fixture(scope="session")
def co2():
    path = shared("data/co2_uptake.csv")
    return fdaxr.read_curves(
        path, by=["Type", "Treatment"], id="Plant", time="conc", value="uptake"
    )


@pytest.fixture(scope="session")
def weather():
    path, values = shared("data/canadian_weather.csv"), ["temperature", "precipitation"]
    return fdaxr.read_curves(path, by="region", id="station", time="day", value=values)


@pytest.fixture(scope="session")
def s3():
    """Storage options for a local S3 server with the bucket "curves"."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "test",
        "secret": "test",
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
    }
    options["client_kwargs"] = {"region_name": "eu-west-1"}
    s3fs.S3FileSystem(**options).mkdir("curves")
    yield options
    server.stop()
