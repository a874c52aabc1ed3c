"""Reads a run's listing a little at a time: plans each row, and queues what must be scored."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from gpuvivid.dataset.results.journal import Journal
from gpuvivid.dataset.results.pages import Outcome, failure_outcome
from gpuvivid.dataset.results.plan import Plan
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.id_set import IdSet
from gpuvivid.dataset.sources.inputs import Inputs
from gpuvivid.dataset.sources.listing import Listing
from gpuvivid.dataset.sources.locators import url_of
from gpuvivid.dataset.sources.member_cache import MemberCache
from gpuvivid.dataset.workers.queue import WorkQueue

if TYPE_CHECKING:
    from gpuvivid.dataset.results.stored import StoredRows


class Planner:
    """Adds each listed entry to the plan, and to the queue unless its row is stored."""

    def __init__(
        self,
        inputs: Inputs,
        plan: Plan,
        journal: Journal,
        stored: "StoredRows | None",
        root: str,
        own_files: list[str],
        cache: MemberCache | None,
        on_listed: Callable[[], None],
    ) -> None:
        """`on_listed` is called once the plan is complete."""
        self._on_listed = on_listed
        self.plan = plan
        self.queue = WorkQueue()
        self.listing = Listing(inputs, own_files, self._is_member_stored, cache)
        self.unfinished = 0
        """How many entries are queued or being scored."""
        self._journal = journal
        self._stored = stored
        self._root = root
        self._entries = self.listing.entries()
        self._begun = IdSet()
        self._last_repeats: dict[str, int] = {}
        """For each member that its archive holds again, the `repeat` of the copy that counts."""

    def advance(self, seconds: float) -> None:
        """List for about this long, or until the queue is full.

        Failures that the listing meets go straight to the journal. At the listing's end, this marks
        the queue as complete and calls `on_listed`.
        """
        deadline = time.monotonic() + seconds
        for listed in self._entries:
            entry = listed.entry
            if entry.has_row:
                self.plan.add(listed)
            if entry.locator is not None or entry.failure:
                self._begin(entry)
            if self.queue.is_full or time.monotonic() > deadline:
                return
        self.plan.flush()
        self.queue.is_complete = True
        self._on_listed()

    def _begin(self, entry: Entry) -> None:
        """Queue an entry or record its failure, unless it is stored or has been begun."""
        stored_version = self._stored.reusable_version(entry) if self._stored else None
        if entry.repeat:  # whatever is stored may be of the member that this one replaces
            self._last_repeats[entry.source_id] = entry.repeat
        else:
            is_stored = stored_version == entry.version and not entry.failure
            if is_stored or not self._begun.add(entry.source_id):
                return
        if entry.failure:
            self._journal.record(failure_outcome(entry, entry.failure, entry.version, self._root))
            return
        if stored_version and entry.version.mtime_ns is None and url_of(entry.locator):
            entry = entry._replace(stored_version=stored_version)
        self.queue.put(entry._replace(carried=None) if entry.carried else entry)
        self.unfinished += 1

    def _is_member_stored(self, entry: Entry) -> bool:
        """Tell whether a member's row stands. A bad member is no reason to fetch a shard again."""
        if self._stored is None:
            return False
        return self._stored.reusable_version(entry, accept_lasting_error=True) == entry.version

    def finish(self, entry: Entry, outcome: Outcome) -> None:
        """Record a worker's outcome, unless it is stored already or a later copy replaces it."""
        self.unfinished -= 1
        is_replaced = entry.repeat < self._last_repeats.get(entry.source_id, 0)
        if outcome.row and not is_replaced:
            self._journal.record(outcome)

    def close(self) -> None:
        self._entries.close()
        self._begun.close()
        self.queue.close()
