"""Bodies' names and groups, from the labels that cover them whole."""

from collections import Counter

import numpy as np
from scipy.sparse import coo_array, csr_array

from subcutis.plugin import Array
from subcutis_meshes._files.soup import Label, Soup


def names_and_groups(soup: Soup, corners: Array, bodies: Array) -> tuple[list[tuple[str, str]], list[str]]:
    """For triangles with these points of the soup and these bodies. Also the groups that cover no body."""
    covering = _covering(soup, corners, bodies)
    reach = Counter(label for labels in covering for label in labels)
    chosen = []
    for labels in covering:
        labels = sorted(labels, key=reach.__getitem__)
        # One title over several bodies is the file's, and says nothing about any of them.
        names = [x for x in labels if x.is_name and (x.is_group or not 1 < reach[x] == len(covering))]
        groups = [x for x in labels if x.is_group and x not in names[:1]] or [x for x in names if x.is_group]
        chosen.append((names[0].text if names else "", groups[0].text if groups else ""))

    counts, numbers, result = Counter(name for name, _ in chosen), Counter[str](), []
    for name, group in chosen:
        unique = name
        while name and counts[name] > 1 and unique in counts:
            numbers[name] += 1
            unique = f"{name}-{numbers[name]}"
        result.append((unique, group))
    ignored = [x.text for labels in soup.labels.values() for x in labels if x.is_group and x not in reach]
    return result, [text for text in dict.fromkeys(ignored) if text]


def _covering(soup: Soup, corners: Array, bodies: Array) -> list[list[Label]]:
    count, size = int(bodies.max()) + 1, len(soup.points)
    labels = list(dict.fromkeys(x for part in soup.labels.values() for x in part if x.text))
    if not labels:
        return [[] for _ in range(count)]
    number = {label: i for i, label in enumerate(labels)}
    pairs = np.array([(part, number[x]) for part, xs in soup.labels.items() for x in xs if x.text])
    blocks = soup.blocks + soup.named
    parts = np.concatenate([block.parts.repeat(block.nodes.shape[1]) for block in blocks])
    nodes = np.concatenate([block.nodes.ravel() for block in blocks])
    known = (parts >= 0) & (parts <= (last := pairs[:, 0].max()))
    of_parts = _incidence(pairs[:, 0], pairs[:, 1], (last + 1, len(labels)))
    of_points = _incidence(nodes[known], parts[known], (size, last + 1)) @ of_parts
    members = _incidence(bodies.repeat(3), corners.ravel(), (count, size)).astype(int)
    shared = (members @ of_points.astype(int)).tocoo()
    whole = shared.data == members.sum(axis=1)[shared.row]
    covering: list[list[Label]] = [[] for _ in range(count)]
    for body, label in sorted(zip(shared.row[whole].tolist(), shared.col[whole].tolist(), strict=True)):
        covering[body].append(labels[label])
    return covering


def _incidence(rows: Array, columns: Array, shape: tuple[int, int]) -> csr_array:
    return coo_array((np.ones(len(rows), bool), (rows, columns)), shape=shape).tocsr()
