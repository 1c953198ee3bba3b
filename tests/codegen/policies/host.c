/* Offers the meetings on standard input to one of the policies in all.h, and writes each expiry. */
#include <stdio.h>
#include <stdlib.h>
#include "all.h"

enum { FIRST, NOW, RELAY, ROW, DRAW, FIELDS };
static uint32_t meeting[FIELDS], expiry, last;
static uint64_t elapsed, held_until[1 << 12];

/* The clock of a policy with no end wraps, so this program keeps a longer one for the relays. */
#define RUN(p)                                                                          \
    if (!chosen--) {                                                                    \
        p##_message m;                                                                  \
        p##_start_at(&m, 0);                                                            \
        while (fread(meeting, sizeof meeting, 1, stdin)) {                              \
            if (meeting[FIRST])                                                         \
                p##_start_at(&m, meeting[FIRST] - 1);                                   \
            elapsed += meeting[FIRST] ? (uint64_t)1 << 33 : meeting[NOW] - last;        \
            last = meeting[NOW];                                                        \
            expiry = 0;                                                                 \
            if (elapsed >= held_until[meeting[RELAY]])                                  \
                expiry = p##_offer(&m, last, (uint8_t)meeting[ROW], meeting[DRAW]);     \
            if (expiry)                                                                 \
                held_until[meeting[RELAY]] = elapsed + (expiry - last);                 \
            fwrite(&expiry, sizeof expiry, 1, stdout);                                  \
        }                                                                               \
    }

int main(int count, char **arguments)
{
    int chosen = atoi(arguments[count - 1]);
    EACH_POLICY(RUN)
    return 0;
}
