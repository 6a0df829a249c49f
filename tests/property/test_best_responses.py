"""Random saddle functions give the answers that best responses in plain CVXPY confirm."""

from tests.property.atoms import ATOMS
from tests.property.campaign import Campaign
from tests.property.games import Game


def test_every_form_agrees_with_best_responses(capsys):
    campaign = Campaign(Game, ATOMS, quick=10)
    campaign.run()
    with capsys.disabled():
        print(f"\n\nBest responses\n{campaign.report()}")
    campaign.assert_passed()


def test_a_worst_point_stays_in_its_set_where_its_slopes_are_only_noise():
    Game("weighted_log_sum_exp", 38638394).check_for_all()
