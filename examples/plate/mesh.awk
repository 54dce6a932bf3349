# A plate of 120 x 60 x 4 mm as 2n x n bricks. The heated spot is a square of 30 mm.
function node(i, j, k) { return 1 + i + (2 * n + 1) * (j + (n + 1) * k) }
BEGIN {
    print "*NODE, NSET=NODES"
    for (k = 0; k <= 1; k++) for (j = 0; j <= n; j++) for (i = 0; i <= 2 * n; i++)
        printf "%d, %g, %g, %g\n", node(i, j, k), 0.06 * i / n, 0.06 * j / n, 0.004 * k
    print "*ELEMENT, TYPE=C3D8, ELSET=PLATE"
    for (j = 0; j < n; j++) for (i = 0; i < 2 * n; i++) {
        printf "%d", 1 + i + 2 * n * j
        for (k = 0; k <= 1; k++)
            printf ", %d, %d, %d, %d", node(i, j, k), node(i + 1, j, k), node(i + 1, j + 1, k), node(i, j + 1, k)
        print ""
    }
    print "*ELSET, ELSET=SPOT"
    for (j = n / 4; j < 3 * n / 4; j++) for (i = n / 4; i < 3 * n / 4; i++) print 1 + i + 2 * n * j
}
