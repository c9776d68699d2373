"""Which verdict a point gets: that from dense matrices, or that from sparse ones. Both are imported late."""

from interopt.engine.derivatives.lagrangian import has_large_jacobian, is_large
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.tiny_starts import without_accidental_scales
from interopt.methods.verdict import Outcome, Verdict


def verdict_on(candidate: Candidate) -> Verdict:
    candidate, evaluator = without_accidental_scales(candidate), candidate.evaluator
    is_only_sparse = candidate.exact and has_large_jacobian(evaluator)
    if is_only_sparse or (candidate.multipliers is not None and candidate.exact and is_large(evaluator)):
        from interopt.engine.verdict.sparse import judge as sparse

        verdict = sparse.judge(candidate)
        # Only the dense one knows kinks, poles, edges and noise.
        if is_only_sparse or verdict.outcome != Outcome.STALLED or verdict.stall_cause or verdict.lower:
            return verdict
    from interopt.engine.verdict.judge import judge
    from interopt.engine.verdict.redundancy import judge_redundant_fit

    return judge_redundant_fit(candidate) or judge(candidate)
