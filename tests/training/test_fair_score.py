import numpy as np
import pytest
import torch

from bpinn.training.fair_score import FairScore


def with_truth(truth, drawn):
    return torch.cat([truth[:, None], drawn], 1)


@pytest.mark.parametrize("count", [3, 8])
def test_the_true_distribution_scores_best_however_few_the_draws(count):
    generator = torch.Generator().manual_seed(0)
    truth, noise = (torch.randn(200_000, size, generator=generator).exp() for size in (1, count))
    stretch, shift = torch.ones((), requires_grad=True), torch.zeros((), requires_grad=True)
    FairScore()(with_truth(truth[:, 0], stretch * noise + shift), torch.ones(())).backward()
    assert abs(stretch.grad) < 0.02 and abs(shift.grad) < 0.02
    stretch.grad = None
    FairScore()(with_truth(truth[:, 0], 0.7 * stretch * noise), torch.ones(())).backward()
    assert stretch.grad < -0.1


@pytest.mark.parametrize("pull", [0.0, 0.4])
def test_coverage_holds_against_another_term_that_wants_narrow_draws(pull):
    generator, score = torch.Generator().manual_seed(0), FairScore()
    log_spread, spreads = torch.tensor(-0.5, requires_grad=True), []
    optimizer = torch.optim.SGD([log_spread], 0.1)
    for _ in range(400):
        truth, noise = torch.randn(9, 300, generator=generator).T.split([1, 8], 1)
        optimizer.zero_grad()
        loss = score(with_truth(truth[:, 0], log_spread.exp() * noise), torch.ones(()))
        (loss + pull * log_spread).backward()
        optimizer.step()
        spreads.append(log_spread.exp().item())
    assert np.mean(spreads[-100:]) == pytest.approx(1, abs=0.05)
