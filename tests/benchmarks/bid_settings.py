from dmp.config.settings import *  # noqa: F403

ROOT_URLCONF = "tests.benchmarks.bid_site"
