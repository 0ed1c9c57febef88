"""What curation decides. Deciding takes long and writes nothing; applying is quick and whole."""

from dataclasses import dataclass

from quakesift.catalog.events import Event
from quakesift.catalog.library import Library, Reason
from quakesift.catalog.store import Transaction
from quakesift.results import TemplateKey
from quakesift.templates.template import Template
from quakesift.timebase import Span, iso


@dataclass(frozen=True)
class Added:
    template: Template

    def __str__(self) -> str:
        return f"the noise at {iso(self.template.time_ns)} becomes an anti-template"


@dataclass(frozen=True)
class Stacked:
    key: TemplateKey
    matches: int  # that it had when this was tried
    better: Template | None  # its next version, if the stack earned that

    def __str__(self) -> str:
        return f"template {self.key.id} is stacked into version {self.key.version + 1}"


@dataclass(frozen=True)
class Retired:
    key: TemplateKey
    reason: Reason
    withdraw_ns: Span  # where its matches are deleted
    merged_into: int | None = None

    def __str__(self) -> str:
        how = f"merged into {self.merged_into}" if self.merged_into else f"retired ({self.reason})"
        return f"template {self.key.id} is {how}"


@dataclass(frozen=True)
class Compared:
    keys: tuple[TemplateKey, ...]


Change = Added | Stacked | Retired | Compared


def apply(change: Change, library: Library, transaction: Transaction) -> list[Event]:
    """Returns the revisions that it causes. A change to a version that is no longer in use is dropped."""
    match change:
        case Added(template):
            transaction.add_template(template)
        case Stacked(key, matches, better) if library.is_active(key):
            library.mark_tried(key.id, matches)
            if better:
                transaction.add_version(better)
        case Retired(key, reason, withdraw_ns, merged_into) if library.is_active(key):
            library.retire(key.id, reason, merged_into)
            return transaction.withdraw(key.id, withdraw_ns)
        case Compared(keys):
            library.mark_compared(keys)
    return []


def outcome(change: Change) -> str | None:
    """A word for what it does to the library; None if it only keeps the books."""
    match change:
        case Added():
            return "anti"
        case Stacked(better=better) if better:
            return "stacked"
        case Retired(reason=reason):
            return "merged" if reason == "merged" else "retired"
    return None
