"""What a card says beside the rule: priorities, setups, batches, ties and other servers."""

from collections import defaultdict

from markupsafe import Markup

from fluidq.dispatch.base import TAKING_OVER, batch_sizes
from fluidq.dispatch.table import NOWHERE, Table
from fluidq.network import Network
from fluidq.network.floor import batch_families, setup_of
from fluidq.network.products import products_of, sources_of
from fluidq.report.cards.lines import Line, bold, class_name, exact, fill, series
from fluidq.support.messages import in_unit

# A table of setup times with more entries would fill more than a page.
_MOST_SETUP_TIMES = 200


class FloorLines:
    """The lines that hold under every rule, as `simulation/selection.py` applies them."""

    def __init__(self, network: Network, table: Table) -> None:
        self.network, self.table = network, table
        self._family = batch_families(network)
        self._most, self._least = batch_sizes(network)
        self._priorities = _priorities(network)
        # For each class, its servers in the order in which they are offered its jobs
        self._orders: dict[int, list[int]] = {}
        for a in table.choices["first"].nonzero()[0].tolist():
            order = self._orders[network.activity_class[a]] = []
            while a != NOWHERE:
                order.append(table.choices["server"][a])
                a = table.choices["next"][a]

    def before(self, server: int) -> list[Line]:
        """What limits the choice, or goes before the rule."""
        network, classes = self.network, self._classes(server)
        texts = self._batches(classes)
        for i in classes:
            if earlier := network.floor.of_class(i).same_machine_as:
                tie = "A job of {} must return to the machine that it had for {}."
                texts.append(fill(tie, class_name(network.classes[i]), class_name(earlier)))
        texts += self._priorities
        if any(setup_of(network, i) for i in classes):
            if self.table.avoid_setups:
                look = "Of those, look" if self._priorities else "Look"
                texts.append(
                    fill("{} only at the jobs that need the shortest setup, or none.", look)
                )
            run = network.floor.of_server(server).minimum_run
            if run > 1:
                texts.append(fill("Keep a new setup for at least {} jobs, and wait for them.", run))
        return [Line("text", text) for text in texts]

    def setups(self, server: int) -> list[Line]:
        """The times that tell which setup is the shortest."""
        network, table = self.network, self.network.floor.of_server(server).setup_times
        if not self.table.avoid_setups:
            return []
        if sum(map(len, table.values())) > _MOST_SETUP_TIMES:
            return [Line("note", Markup("The setup times are too many to list here."))]
        needing: dict[tuple[str, float | None], list[Markup]] = defaultdict(list)
        for i in self._classes(server):
            if name := setup_of(network, i):
                usual = network.floor.of_class(i).setup_time
                needing[name, usual].append(class_name(network.classes[i]))
        lines = []
        for (name, usual), classes in needing.items():
            after: dict[float, list[Markup]] = defaultdict(list)
            for old, row in table.items():
                if name in row and old != name:
                    after[row[name]].append(bold(old))
            times = [fill("{} after {}", exact(t), series(old, " or ")) for t, old in after.items()]
            if not times:
                times.append(Markup(exact(usual or 0)))
            elif usual is not None:
                times.append(fill("otherwise {}", exact(usual)))
            text = fill("{}, for {}: {}.", bold(name), series(classes), series(times))
            lines.append(Line("note", text))
        heading = fill("{}", in_unit("Time to change to each setup", network.time_unit))
        return [Line("heading", heading), *lines] if lines else []

    def overflow(self, server: int) -> list[Line]:
        """The order in which each of the server's shared classes tries its servers."""
        network = self.network
        shared = [i for i in self._classes(server) if len(self._orders[i]) > 1]
        if not shared:
            return []
        heading = Line("heading", Markup("Jobs that other servers can take too"))
        if self.table.longest_idle:
            rule = (
                "Such a job goes to the machine that has been idle longest or, if you cannot tell, "
                "to the first of its servers that has a free one."
            )
        elif self.table.first_come:
            rule = "Such a job goes to the first of its servers that has a free machine."
        else:
            rule = (
                "A waiting job is on offer here once the servers before this one have passed it "
                "on: they are full, prefer other jobs, or refuse it by their own cards. A job that "
                "is taken is no longer on offer. If several servers have free machines, settle all "
                "choices before any job starts, since a later offer can displace an earlier choice."
            )
        if self.table.takes_over:
            rule += f" {TAKING_OVER}"
        items = (
            fill(
                "{} is offered to {}",
                class_name(network.classes[i]),
                series((bold(network.servers[j]) for j in self._orders[i]), ", then "),
            )
            for i in shared
        )
        return [heading, *(Line("item", item) for item in items), Line("note", Markup(rule))]

    def _classes(self, server: int) -> list[int]:
        return self.network.activity_class[self.network.server_activities[server]].tolist()

    def _batches(self, classes: list[int]) -> list[Markup]:
        families: dict[int, list[int]] = defaultdict(list)
        for i in classes:
            if self._most[i] > 1:
                families[self._family[i]].append(i)
        alike: dict[tuple[int, int], list[Markup]] = defaultdict(list)
        for family in families.values():
            names = series((class_name(self.network.classes[i]) for i in family), " with ")
            alike[int(self._least[family[0]]), int(self._most[family[0]])].append(names)
        texts = [
            fill(
                "A batch needs {} waiting and takes up to {}, the best first, for: {}.",
                least,
                most,
                series(names, "; "),
            )
            for (least, most), names in alike.items()
        ]
        if len(families) > 1:
            texts.append(Markup('Classes share a batch only where "with" joins them.'))
        return texts


def _priorities(network: Network) -> list[Markup]:
    if not network.floor.has_priorities:
        return []
    levels: dict[float, list[Markup]] = defaultdict(list)
    for product in products_of(network, sources_of(network)):
        levels[product.priority].append(bold(product.name))
    levels[min(levels)] = [Markup("the rest")]
    order = series((series(levels[k], " or ") for k in sorted(levels, reverse=True)), ", then ")
    return [fill("Look only at the jobs of the highest priority that can start: {}.", order)]
