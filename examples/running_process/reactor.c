/* A simulator that owns its time loop, and has `asktell serve` tune its temperature. It needs a POSIX system.
 *
 * The reactions A -> B -> C run in a stirred reactor. The yield of B is to be high, with at most 5% of C.
 */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static FILE *requests, *answers;

static void fail(const char *message) {
    fprintf(stderr, "reactor: %s\n", message);
    exit(1);
}

/* Start the server, with a pipe to its input and one from its output. */
static void start_server(void) {
    int to[2], from[2];
    if (pipe(to) || pipe(from)) fail("cannot create the pipes");
    pid_t child = fork();
    if (child < 0) fail("cannot start a process");
    if (child == 0) {
        dup2(to[0], STDIN_FILENO);
        dup2(from[1], STDOUT_FILENO);
        close(to[1]); /* Otherwise the server would never see the end of its input. */
        execlp("asktell", "asktell", "serve", "study.toml", (char *)NULL);
        fail("cannot run asktell");
    }
    close(to[0]);
    close(from[1]);
    requests = fdopen(to[1], "w");
    answers = fdopen(from[0], "r");
}

/* Send the request that has been printed, and return the number under `key` in the answer. */
static double answer(const char *key) {
    char line[4096];
    fflush(requests);
    if (!fgets(line, sizeof line, answers)) fail("the server has ended");
    const char *found = strstr(line, key);
    if (strstr(line, "{\"error\":") == line || !found) fail(line);
    return strtod(found + strlen(key), NULL);
}

int main(void) {
    double a = 1, b = 0, activity = 1;
    start_server();
    for (int period = 1; period <= 90; period++) {
        double feed = period <= 30 ? 1.0 : 1.2;
        if (period == 61) { /* The catalyst is replaced, so the earlier results no longer hold. */
            activity = 1.5;
            fprintf(requests, "{\"op\": \"changed\"}\n");
            answer("\"changes\":");
        }
        fprintf(requests, "{\"op\": \"ask\", \"fixed\": {\"feed\": %.17g}}\n", feed);
        double T = answer("\"T\":");

        /* Hold the set point for 30 minutes, in implicit Euler steps. */
        double k1 = activity * exp(15 - 5000 / T), k2 = exp(20 - 8000 / T), dt = 0.1;
        for (int step = 0; step < 300; step++) {
            a = (a + dt * feed) / (1 + dt * (feed + k1));
            b = (b + dt * k1 * a) / (1 + dt * (feed + k2));
        }

        fprintf(requests,
                "{\"op\": \"tell\", \"points\": [{\"T\": %.17g, \"feed\": %.17g}], "
                "\"values\": [%.17g], \"constraints\": [[%.17g]]}\n",
                T, feed, b, 1 - a - b - 0.05);
        answer("\"evaluations\":");
        if (period % 30 == 0) {
            fprintf(requests, "{\"op\": \"recommend\", \"fixed\": {\"feed\": %.17g}}\n", feed);
            printf("period %d: recommended T %.2f\n", period, answer("\"T\":"));
        }
    }
    fclose(requests); /* The server ends when its input does. */
    wait(NULL);
    return 0;
}
