"""A view: a date and a set of loans to look at. It selects results, and never refits."""

from dataclasses import dataclass, replace

from riskcore.data.rules import Rule as Rule


@dataclass(frozen=True)
class View:
    """The book at the end of the period `as_of`, and the loans that meet every rule `where`.

    `as_of` is written as in the file, and is the last period if None. Rules may be given as text.
    """

    as_of: str | int | None = None
    where: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        given = [self.where] if isinstance(self.where, str | Rule) else self.where
        rules = (Rule.parse(each) if isinstance(each, str) else each for each in given)
        object.__setattr__(self, "where", tuple(dict.fromkeys(rules)))

    @property
    def all_loans(self) -> "View":
        """The same date, with no rule."""
        return View(self.as_of)

    def narrowed(self, *rules: Rule) -> "View":
        """With these rules, in place of any that say the same kind of thing of their columns."""
        kinds = {(rule.column, rule.relation[0]) for rule in rules}
        kept = (rule for rule in self.where if (rule.column, rule.relation[0]) not in kinds)
        return replace(self, where=(*kept, *rules))

    def within(self, *rules: Rule) -> "View":
        """The loans of this view that also meet these rules. Of two limits, the tighter stays."""

        def tighter(rule: Rule) -> Rule:
            sign = 1 if rule.relation[0] == ">" else -1
            for old in self.where:
                if (
                    (old.column, old.relation[0]) == (rule.column, rule.relation[0])
                    and old.relation != "="
                    and sign * (float(old.values[0]) - float(rule.values[0])) > 0
                ):
                    return old
            return rule

        return self.narrowed(*map(tighter, rules))

    def __str__(self) -> str:
        rules = [each.words for each in self.where]
        return ", ".join([*rules, *([] if self.as_of is None else [f"as of {self.as_of}"])])
