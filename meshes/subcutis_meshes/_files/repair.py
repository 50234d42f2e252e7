"""From a file's cells to closed, outward bodies, or to a refusal with the body and the place."""

from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, InputError, MeshFile, Surface
from subcutis_meshes._files.caps import cap
from subcutis_meshes._files.cleaning import Draft, drop_degenerate, flip_flat, weld
from subcutis_meshes._files.naming import names_and_groups
from subcutis_meshes._files.skin import skin
from subcutis_meshes._files.soup import Soup
from subcutis_meshes._files.topology import (
    compact,
    components,
    crosses,
    ends,
    following,
    gathered,
    pairing,
    pieces,
)

Refusal = Callable[[int, Array, str, str], InputError]
"""(body, place, what is wrong, remedy) → the error."""

_MEND = "Mend it in a mesh editor such as MeshLab or Blender"


def repaired(soup: Soup, capping: bool) -> MeshFile:
    stored, parts = skin(soup)
    draft = Draft(soup.points, stored, np.arange(len(stored)), list(dict.fromkeys(soup.notes)))
    if len(stored):
        weld(draft, parts)
        drop_degenerate(draft)
    if not len(draft.triangles):
        raise InputError("it holds no triangle with an area. Export a polygon surface")
    twins, sharing = pairing(draft.triangles)
    bodies = _in_file_order(pieces(twins), stored[draft.origins])
    labels, ignored = names_and_groups(soup, stored[draft.origins], bodies)

    def refusal(body: int, place: Array, fault: str, remedy: str) -> InputError:
        name = repr(labels[body][0]) if labels[body][0] else body + 1
        return InputError(f"body {name} {fault} at ({', '.join(f'{x:.6g}' for x in place)}). {remedy}")

    _separate(draft, bodies, sharing, refusal)
    stored_way = draft.triangles.copy()
    _orient(draft, bodies, refusal)
    twins = pairing(draft.triangles)[0]
    _refuse_pinches(draft, twins, bodies, refusal)
    if (twins < 0).any():
        bodies = _close(draft, twins, bodies, capping, soup.doubt, refusal)
    _turn_outward(draft, bodies, refusal)
    turned = (draft.triangles[: len(stored_way)] != stored_way).any(axis=1).sum()
    draft.report(
        turned, "Reoriented", "triangle whose normal faced inward", "triangles whose normals faced inward"
    )
    flip_flat(draft)
    if ignored:
        shown = ", ".join(map(repr, ignored[:10])) + (", …" if len(ignored) > 10 else "")
        draft.repairs.append(f"Ignored the physical groups that cover no whole body: {shown}.")

    surfaces = [
        Surface(*compact(draft.points, draft.triangles[chosen]), name, group)
        for chosen, (name, group) in zip(_members(bodies), labels, strict=True)
    ]
    return MeshFile(tuple(surfaces), tuple(draft.repairs))


def _members(bodies: Array) -> list[Array]:
    return np.split(np.argsort(bodies, kind="stable"), np.cumsum(np.bincount(bodies))[:-1])


def _in_file_order(bodies: Array, corners: Array) -> Array:
    first = np.full(bodies.max() + 1, corners.max())
    np.minimum.at(first, bodies, corners[:, 0])
    return np.argsort(np.argsort(first, kind="stable"))[bodies]


def _separate(draft: Draft, bodies: Array, sharing: Array, refusal: Refusal) -> None:
    """Give each body its own vertices. Bodies that only touch are then each a manifold."""
    size = len(draft.points)
    keys, inverse = np.unique(bodies[:, None] * size + draft.triangles, return_inverse=True)
    draft.points, draft.triangles = draft.points[keys % size], inverse.reshape(-1, 3)
    if (sharing > 2).any() and (branched := (sharing > 2) & (pairing(draft.triangles)[1] != 2)).any():
        edge = int(np.argmax(branched))
        middle = np.mean([draft.points[end[edge]] for end in ends(draft.triangles)], axis=0)
        fault = f"is non-manifold: {sharing[edge]} triangles share the edge"
        raise refusal(bodies[edge // 3], middle, fault, f"Remove inner walls and stray faces. {_MEND}")


def _orient(draft: Draft, bodies: Array, refusal: Refusal) -> None:
    """Make neighbours agree, by finding the two sides of each body among all triangles' sides."""
    twins, tails, count = pairing(draft.triangles)[0], draft.triangles.ravel(), len(draft.triangles)
    joined = np.flatnonzero(twins > np.arange(len(twins)))
    clash = tails[joined] == tails[twins[joined]]
    if not clash.any():
        return
    first, second = joined // 3, twins[joined] // 3
    sides = components(
        2 * count, np.r_[first, first + count], np.r_[second + count * clash, second + count * ~clash]
    )
    front, back = sides[:count], sides[count:]
    if (twisted := clash & (front == back)[first]).any():
        edge = joined[np.argmax(twisted)]
        raise refusal(bodies[edge // 3], draft.points[tails[edge]], "has only one side: it twists", _MEND)
    draft.triangles[front > back] = draft.triangles[front > back, ::-1]


def _refuse_pinches(draft: Draft, twins: Array, bodies: Array, refusal: Refusal) -> None:
    joined, tails = np.flatnonzero(twins >= 0), draft.triangles.ravel()
    fans = components(len(twins), joined, following(twins[joined]))
    if fans.max() + 1 > len(draft.points):
        fan_of = np.zeros(len(draft.points), int)
        fan_of[tails] = fans
        corner = int(np.argmax(fan_of[tails] != fans))
        fault = "is non-manifold: it is pinched to a point"
        raise refusal(bodies[corner // 3], draft.points[tails[corner]], fault, _MEND)


def _close(draft: Draft, twins: Array, bodies: Array, capping: bool, doubt: str, refusal: Refusal) -> Array:
    """Cap the open ends, and return the body of every triangle, old and new."""
    free = np.flatnonzero(twins < 0)
    tails, heads = (end[free] for end in ends(draft.triangles))
    loops = components(len(draft.points), tails, heads)[tails]
    if doubt or not capping:
        own = bodies[free // 3] == (body := bodies[free // 3].min())
        count = len(np.unique(loops[own]))
        fault = (
            f"is open: {own.sum():,} edges have no neighbour, around {count:,} hole{'s' * (count > 1)}, one"
        )
        remedy = (
            f"The file may be truncated, since {doubt}, so it is not capped. Copy or export it again"
            if doubt
            else "If these are cut ends, close them with cap = true (--cap for `inspect`). "
            "If it should be closed, the file is damaged or truncated"
        )
        raise refusal(body, draft.points[tails[own][0]], fault, remedy)

    backwards = dict(zip(heads.tolist(), tails.tolist(), strict=True))
    added, caps, owners, guesses = [draft.points], [], [], []
    size, members = len(draft.points), _members(bodies)
    for edge in np.unique(loops, return_index=True)[1]:
        ring, body = [int(heads[edge])], bodies[free[edge] // 3]
        while backwards[ring[-1]] != ring[0]:
            ring.append(backwards[ring[-1]])
        made = cap(draft.points[ring], draft.points, draft.triangles[members[body]])
        caps.append(np.r_[ring, size + np.arange(len(made.points))][made.triangles])
        owners.append(np.full(len(made.triangles), body))
        added.append(made.points)
        size += len(made.points)
        if made.doubt:
            place = ", ".join(f"{x:.6g}" for x in draft.points[ring[0]])
            guesses.append(f"The opening at ({place}) {made.doubt}.")
    draft.points, draft.triangles = np.vstack(added), np.vstack([draft.triangles, *caps])
    areas = np.linalg.norm(crosses(draft.points, draft.triangles), axis=1)
    share = f"with {100 * areas[len(bodies) :].sum() / areas.sum():.2g} % of the area"
    draft.report(len(caps), "Capped", f"open end, {share}", f"open ends, {share}")
    if guesses:
        more = f" The caps of {len(guesses) - 3:,} more openings are guesses too." if guesses[3:] else ""
        draft.repairs.append(
            f"{' '.join(guesses[:3])}{more} Look at the result, or close it in a mesh editor."
        )
    bodies = np.concatenate([bodies, *owners])
    if (branched := pairing(draft.triangles)[1] != 2).any():
        corner = int(np.argmax(branched))
        place = draft.points[draft.triangles.ravel()[corner]]
        raise refusal(bodies[corner // 3], place, "is open, and a cap would lie on the surface itself", _MEND)
    return bodies


def _turn_outward(draft: Draft, bodies: Array, refusal: Refusal) -> None:
    normals, corners = crosses(draft.points, draft.triangles), draft.points[draft.triangles[:, 0]]
    centres = gathered(bodies, corners, 0) / np.bincount(bodies)[:, None]
    volumes = np.bincount(bodies, (normals * (corners - centres[bodies])).sum(axis=1)) / 6
    areas = np.bincount(bodies, np.linalg.norm(normals, axis=1)) / 2
    if (flat := np.abs(volumes) <= 1e-7 * areas**1.5).any():
        body = int(np.argmax(flat))
        raise refusal(body, centres[body], "encloses no volume: it is a flat sheet", f"Remove it. {_MEND}")
    inward = (volumes < 0)[bodies]
    draft.triangles[inward] = draft.triangles[inward, ::-1]
