# One tree's nodes, and the edits that keep them in step with its leaf labels.
from libc.stdint cimport uint8_t, uint64_t

from cpbart._native.cpu cimport MAX_LEAVES, Rule
from cpbart._native.draws cimport CHANGE, GROW, Move
from cpbart._native.rules cimport Span


cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void *)
    int lowest_bit "__builtin_ctzll" (unsigned long long)

cdef enum:
    NONE = 255
    MAX_NODES = 127

cdef struct Node:
    uint8_t parent, left, right, depth
    uint8_t label  # of the leftmost leaf below, so of the node itself if it is a leaf
    Rule rule

# A twig is a node whose children are both leaves. It goes by its left child's label.
cdef struct Tree:
    int n_leaves, n_twigs
    uint64_t twigs
    uint8_t twig_nodes[MAX_LEAVES]  # in the order of their labels
    uint8_t node_of[MAX_LEAVES]
    float value[MAX_LEAVES]
    int size[MAX_LEAVES]  # rows in each leaf
    uint8_t free_slots[MAX_NODES]  # those from 2 * n_leaves - 1 on are unused
    Node nodes[MAX_NODES]


cdef inline void start_tree(Tree *tree, int n_rows) noexcept nogil:
    """Make a tree of one leaf, in zeroed memory."""
    cdef int slot
    tree.n_leaves = 1
    tree.size[0] = n_rows
    tree.nodes[0].parent = tree.nodes[0].left = tree.nodes[0].right = NONE
    for slot in range(MAX_NODES):
        tree.free_slots[slot] = slot


cdef inline uint64_t bit(int label) noexcept nogil:
    return (<uint64_t>1) << label


cdef inline void list_twigs(Tree *tree) noexcept nogil:
    cdef uint64_t rest = tree.twigs
    tree.n_twigs = 0
    while rest:
        tree.twig_nodes[tree.n_twigs] = tree.nodes[tree.node_of[lowest_bit(rest)]].parent
        tree.n_twigs += 1
        rest &= rest - 1


cdef inline void prefetch_tree(const Tree *tree) noexcept nogil:
    """A move follows a chain of nodes, and a forest is too large for the fastest cache."""
    cdef int line
    prefetch(tree)
    prefetch(tree.node_of)
    prefetch(tree.value)
    prefetch(tree.size)
    for line in range(6):  # of 64 bytes, which hold the nodes of a usual tree
        prefetch(<const char *>tree.nodes + 64 * line)


cdef inline bint sibling_is_leaf(const Tree *tree, int node) noexcept nogil:
    cdef int parent = tree.nodes[node].parent
    if parent == NONE:
        return False
    return tree.nodes[tree.nodes[parent].left + tree.nodes[parent].right - node].left == NONE


cdef inline Span span_at(const Tree *tree, int node, int variable, int top) noexcept nogil:
    """The bins of a variable that the splits above a node leave open to it."""
    cdef Span span = Span(variable, 1, top)
    cdef const Node *parent
    while tree.nodes[node].parent != NONE:
        parent = &tree.nodes[tree.nodes[node].parent]
        if parent.rule.variable == variable and not parent.rule.is_set:
            if parent.left == node:
                span.high = min(span.high, parent.rule.high)
            else:
                span.low = max(span.low, parent.rule.high + 1)
        node = tree.nodes[node].parent
    return span


cdef inline int add_leaf(Tree *tree, int slot, int parent, int label) noexcept nogil:
    cdef Node *leaf = &tree.nodes[slot]
    leaf.parent = parent
    leaf.depth = tree.nodes[parent].depth + 1
    leaf.label = label
    leaf.left = leaf.right = NONE
    tree.node_of[label] = slot
    return slot


cdef inline void rename_leaf(Tree *tree, int old, int new) noexcept nogil:
    cdef int node = tree.node_of[old]
    tree.node_of[new] = node
    tree.value[new] = tree.value[old]
    tree.size[new] = tree.size[old]
    if tree.twigs & bit(old):
        tree.twigs ^= bit(old) | bit(new)
    while node != NONE and tree.nodes[node].label == old:
        tree.nodes[node].label = new
        node = tree.nodes[node].parent


cdef inline void edit(Tree *tree, const Move *move) noexcept nogil:
    """Change the nodes. The values and sizes of the move's own leaves are left to the caller."""
    cdef int at = tree.node_of[move.left], n_nodes = 2 * tree.n_leaves - 1
    if move.kind != GROW:
        at = tree.nodes[at].parent
    cdef Node *node = &tree.nodes[at]
    if move.kind == CHANGE:
        node.rule = move.rule
    elif move.kind == GROW:
        if sibling_is_leaf(tree, at):
            tree.twigs &= ~bit(tree.nodes[node.parent].label)
        node.rule = move.rule
        node.left = add_leaf(tree, tree.free_slots[n_nodes], at, move.left)
        node.right = add_leaf(tree, tree.free_slots[n_nodes + 1], at, move.right)
        tree.twigs |= bit(move.left)
        tree.n_leaves += 1
    else:
        tree.free_slots[n_nodes - 2] = node.left
        tree.free_slots[n_nodes - 1] = node.right
        node.left = node.right = NONE
        tree.node_of[move.left] = at
        tree.twigs &= ~bit(move.left)
        if sibling_is_leaf(tree, at):
            tree.twigs |= bit(tree.nodes[node.parent].label)
        tree.n_leaves -= 1
        if move.right != tree.n_leaves:
            rename_leaf(tree, tree.n_leaves, move.right)
    if move.kind != CHANGE:
        list_twigs(tree)
