"""The best plan with perfect knowledge: a yardstick that shares no code and no cost model with any agent."""

from vil.best.plan import BestPlan, best_plan

__all__ = ["BestPlan", "best_plan"]
