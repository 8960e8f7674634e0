"""The quickest commands' share of benchmarks/faults.py, which tries every long command."""

import pytest

from helpers.recovery_checks import Ordeals

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lifespan(tmp_path_factory):
    return Ordeals("lifespan", tmp_path_factory.mktemp("lifespan"))


def test_a_run_that_is_stopped_again_and_again_ends_as_an_undisturbed_one(lifespan):
    lifespan.survives(
        ["interrupt@spawn", "worker@work kill@work#20", "limit@stage", "kill@publish#2"]
    )


def test_a_changed_file_is_read_again_and_a_subject_who_left_leaves_nothing(lifespan):
    lifespan.follows_a_changed_cohort()


def test_a_users_file_under_any_of_the_commands_names_is_refused(lifespan):
    lifespan.spares_a_users_files()


def test_a_second_run_on_a_folder_in_use_is_refused(lifespan):
    lifespan.refuses_a_folder_in_use()
