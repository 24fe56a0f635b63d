/* A -> B -> C with first-order rates. Reads k1 and k2 from chain.in, and writes B over time to chain.out. */
#include <stdio.h>

int main(void) {
    double k1, k2, a = 1, b = 0;
    const double dt = 1e-4;
    FILE *in = fopen("chain.in", "r"), *out = fopen("chain.out", "w");

    if (!in || !out || fscanf(in, " rates { k1 = %lf k2 = %lf }", &k1, &k2) != 2) {
        fprintf(stderr, "cannot read chain.in\n");
        return 1;
    }
    fprintf(out, "    time           B\n");
    for (int step = 1; step <= 40000; step++) {
        b += dt * (k1 * a - k2 * b);
        a -= dt * k1 * a;
        if (step % 5000 == 0) fprintf(out, "%8.2f %11.6f\n", step * dt, b);
    }
    return fclose(out);
}
