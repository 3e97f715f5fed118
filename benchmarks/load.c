/* Sends a moving pattern to 127.0.0.1, and checks the DDP frames that come back.
 *
 * Byte p of frame f is (f + p) % 251, so every pixel changes in every frame, and a packet tells which
 * frame it is from. Prints a line of JSON each second, and a last one for the whole run.
 *
 * Latency runs from the send that holds an output's last packet, or the sync, to the first packet of its frame. It is
 * sampled on whole frames after the first second, and given only in the last line. Lateness is the age of the oldest
 * levels that came back, in any frame. Neither can exceed 251 frames, after which the pattern repeats.
 *
 * load PROTOCOL UNIVERSES FPS SECONDS GROUP OUTPUTS OUTPUT_BYTES GAMMA TRAFFIC FAULTY
 *   GROUP   packets sent at a time, spread over the frame; 0 sends a frame as one burst
 *   GAMMA   that the frames come back with; 0 counts them without checking their bytes
 *   TRAFFIC ordered; shuffled, anew for each frame; synced; or with a second source that sends black two fifths
 *           of a frame ahead, as a backup of lower priority or to be merged
 *   FAULTY  outputs, from the first, whose packets are lost, doubled and swapped in every other 5 s
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { PERIOD = 251, UNIVERSE = 510, DDP_PAYLOAD = 1440, FIRST_SINK_PORT = 20000, MAX_SAMPLES = 100000 };
enum { STALE_FRAMES = 8, BATCH = 16 };
typedef enum { SACN, ARTNET, DDP } protocol_t;
typedef unsigned char byte;

typedef struct { int frame, torn, bytes; double began, previous_began; } output_t;
typedef struct { long frames, torn, stale, faulty_frames, faulty_torn, before_sync; } tally_t;
typedef struct { int first, last; } span_t; /* of outputs */

static protocol_t protocol;
static int universes, group, outputs, output_bytes, faulty, shuffled, synced, backup, second;
static double fps, seconds, gamma_out;
static byte pattern[PERIOD + DDP_PAYLOAD], corrected[PERIOD + DDP_PAYLOAD];
static _Atomic long current_frame;
static _Atomic double (*last_packet_at)[PERIOD], sync_at[PERIOD]; /* the first for each output */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static tally_t tally;
static double latencies[MAX_SAMPLES], shortest_gap = 1e9, longest_gap, lateness, first_began, last_began;
static long samples, timed_frames;

static double now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static void sleep_until(double when)
{
    struct timespec time = {(time_t)when, (long)(fmod(when, 1) * 1e9)};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static void put16(byte *at, int value) { at[0] = value >> 8, at[1] = value; }

static size_t build(byte *packet, int number, int count, long frame, int source)
{
    static const byte black[DDP_PAYLOAD];
    long offset = (long)number * (protocol == DDP ? DDP_PAYLOAD : UNIVERSE), left = (long)universes * UNIVERSE - offset;
    const byte *levels = source == 2 ? black : pattern + (frame + offset) % PERIOD;
    if (protocol == DDP) {
        int size = left < DDP_PAYLOAD ? left : DDP_PAYLOAD;
        memcpy(packet, (byte[]){0x40 | (number == count - 1), (frame * count + number) % 15 + 1, 0x0B, 1}, 4);
        put16(packet + 4, offset >> 16), put16(packet + 6, offset), put16(packet + 8, size);
        memcpy(packet + 10, levels, size);
        return 10 + size;
    }
    if (protocol == ARTNET) {
        memcpy(packet, "Art-Net\0\0\x50\0\x0e", 12);
        memcpy(packet + 12, (byte[]){frame % 255 + 1, source, number + 1, (number + 1) >> 8}, 4);
        put16(packet + 16, UNIVERSE);
        memcpy(packet + 18, levels, UNIVERSE);
        return 18 + UNIVERSE;
    }
    memcpy(packet, "\0\x10\0\0ASC-E1.17\0\0\0", 16);
    put16(packet + 16, 0x7000 + 638 - 16), put16(packet + 38, 0x7000 + 638 - 38), put16(packet + 115, 0x7000 + 638 - 115);
    packet[21] = 4, packet[43] = 2, packet[108] = source == 2 && backup ? 50 : 100, packet[110] = synced, packet[111] = frame;
    memset(packet + 22, source, 16);
    memcpy(packet + 44, "load", 4);
    put16(packet + 113, number + 1);
    memcpy(packet + 117, "\x02\xa1\0\0\0\x01\x02\x01\0", 9);
    memcpy(packet + 126, levels, UNIVERSE);
    return 638;
}

static size_t build_sync(byte *packet, long frame)
{
    if (protocol == ARTNET) return memcpy(packet, "Art-Net\0\0\x52\0\x0e\0\0", 14), 14;
    memcpy(packet, "\0\x10\0\0ASC-E1.17\0\0\0\x70\x21\0\0\0\x08", 22);
    memset(packet + 22, 1, 16);
    memcpy(packet + 38, (byte[]){0x70, 0x0b, 0, 0, 0, 1, frame, 0, 1, 0, 0}, 11);
    return 49;
}

/* The frame, modulo PERIOD, that all of these bytes are from; or -1. */
static int frame_of(const byte *levels, int size, long position, int guess)
{
    for (int step = 0; step < PERIOD; step++) {
        int frame = (guess + PERIOD - step) % PERIOD;
        if (!memcmp(levels, corrected + (frame + position) % PERIOD, size)) return frame;
    }
    return -1;
}

static void sample(int number, int frame, double began)
{
    double sent = synced ? sync_at[frame] : last_packet_at[number][frame];
    if (synced && (!sent || began < sent)) tally.before_sync++; /* or ignoring the sync would look fast */
    else if (samples < MAX_SAMPLES) latencies[samples++] = began - sent;
}

static void check(int number, output_t *output, const byte *packet, double arrived)
{
    long offset = (long)packet[4] << 24 | packet[5] << 16 | packet[6] << 8 | packet[7];
    long sending = current_frame;
    int size = packet[8] << 8 | packet[9], newest = sending % PERIOD;
    static const byte black[DDP_PAYLOAD];
    if (size > DDP_PAYLOAD || (offset == 0 && !memcmp(packet + 10, black, size))) {
        output->bytes = -1; /* the black frame at start */
        return;
    }
    int frame = gamma_out ? frame_of(packet + 10, size, (long)number * output_bytes + offset, newest) : newest;
    if (offset == 0) *output = (output_t){frame, 0, 0, arrived, output->began};
    if (output->bytes < 0) return;
    output->torn |= frame < 0 || (gamma_out && frame != output->frame) || offset != output->bytes;
    output->bytes += size;
    if (frame >= 0 && last_packet_at[number][frame]) lateness = fmax(lateness, arrived - last_packet_at[number][frame]);
    if (!(packet[0] & 1)) return;

    int torn = output->torn || output->bytes != output_bytes;
    if (output->previous_began) {
        shortest_gap = fmin(shortest_gap, output->began - output->previous_began);
        longest_gap = fmax(longest_gap, output->began - output->previous_began);
    }
    if (number < faulty) {
        tally.faulty_frames++, tally.faulty_torn += torn;
        return;
    }
    tally.frames++, tally.torn += torn;
    if (torn) return;
    int age = (newest - frame + PERIOD) % PERIOD;
    tally.stale += age > STALE_FRAMES;
    if (sending - age >= fps) sample(number, frame, output->began);
    if (number == 0) {
        timed_frames++;
        if (!first_began) first_began = output->began;
        last_began = output->began;
    }
}

static void *sink(void *epoll)
{
    output_t *states = calloc(outputs, sizeof *states);
    static byte packets[BATCH][1500], controls[BATCH][64];
    for (;;) {
        struct epoll_event events[256];
        int ready = epoll_wait(*(int *)epoll, events, 256, -1);
        pthread_mutex_lock(&lock);
        for (int e = 0; e < ready; e++) {
            int number = events[e].data.u64 >> 32;
            struct iovec vectors[BATCH];
            struct mmsghdr messages[BATCH];
            for (int i = 0; i < BATCH; i++) {
                vectors[i] = (struct iovec){packets[i], sizeof packets[i]};
                messages[i].msg_hdr = (struct msghdr){NULL, 0, &vectors[i], 1, controls[i], sizeof controls[i], 0};
            }
            int count = recvmmsg((int)events[e].data.u64, messages, BATCH, MSG_DONTWAIT, NULL);
            for (int i = 0; i < count; i++) {
                struct timespec stamp; /* the kernel's, taken inside the sender's write */
                memcpy(&stamp, CMSG_DATA(CMSG_FIRSTHDR(&messages[i].msg_hdr)), sizeof stamp);
                check(number, &states[number], packets[i], stamp.tv_sec + stamp.tv_nsec * 1e-9);
            }
        }
        pthread_mutex_unlock(&lock);
    }
    return NULL;
}

static struct sockaddr_in loopback(int port)
{
    return (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
}

static void start_sink(void)
{
    static int epoll;
    int on = 1, buffer = 4 << 20;
    epoll = epoll_create1(0);
    for (long number = 0; number < outputs; number++) {
        int fd = socket(AF_INET, SOCK_DGRAM, 0);
        struct sockaddr_in address = loopback(FIRST_SINK_PORT + number);
        setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on);
        setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &buffer, sizeof buffer);
        if (bind(fd, (void *)&address, sizeof address)) perror("bind"), exit(1);
        epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.u64 = number << 32 | fd}});
    }
    pthread_t thread;
    pthread_create(&thread, NULL, sink, &epoll);
}

static int ascending(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

static void report(long frames_sent, long packets_sent, int faults, int is_last)
{
    pthread_mutex_lock(&lock);
    if (is_last) qsort(latencies, samples, sizeof *latencies, ascending); /* any sooner, it would delay a frame */
    printf("{\"time\": %f, \"frames_sent\": %ld, \"packets_sent\": %ld, \"frames\": %ld, \"torn\": %ld, \"stale\": %ld, "
           "\"faults\": %d, \"faulty_frames\": %ld, \"faulty_torn\": %ld, \"shortest_gap\": %g, \"longest_gap\": %g, "
           "\"lateness\": %g, \"before_sync\": %ld, \"fps\": %g",
           now(CLOCK_MONOTONIC), frames_sent, packets_sent, tally.frames, tally.torn, tally.stale, faults,
           tally.faulty_frames, tally.faulty_torn, shortest_gap, longest_gap, lateness, tally.before_sync,
           timed_frames > 1 ? (timed_frames - 1) / (last_began - first_began) : 0);
    if (is_last)
        printf(", \"samples\": %ld, \"latency_p50\": %g, \"latency_p99\": %g", samples, latencies[samples / 2],
               latencies[samples * 99 / 100]);
    puts("}");
    fflush(stdout);
    longest_gap = 0; /* of each second */
    pthread_mutex_unlock(&lock);
}

/* One packet in fifty is replaced by its neighbour (a loss and a double), and one changes places with it. */
static void spoil(struct mmsghdr *messages, int count)
{
    for (int i = 0; i + 1 < count; i++) {
        int dice = rand() % 50;
        struct mmsghdr own = messages[i];
        if (dice < 2) messages[i] = messages[i + 1];
        if (dice == 1) messages[i + 1] = own;
    }
}

static void shuffle(struct mmsghdr *messages, int count)
{
    for (int i = count - 1; i > 0; i--) {
        int other = rand() % (i + 1);
        struct mmsghdr own = messages[i];
        messages[i] = messages[other], messages[other] = own;
    }
}

static span_t outputs_fed_by(int number)
{
    long size = protocol == DDP ? DDP_PAYLOAD : UNIVERSE, last = (number * size + size - 1) / output_bytes;
    return (span_t){number * size / output_bytes, last < outputs ? last : outputs - 1};
}

int main(int argc, char **argv)
{
    if (argc != 11) return fputs("see the top of load.c for the arguments\n", stderr), 2;
    protocol = !strcmp(argv[1], "ddp") ? DDP : !strcmp(argv[1], "artnet") ? ARTNET : SACN;
    universes = atoi(argv[2]), fps = atof(argv[3]), seconds = atof(argv[4]), group = atoi(argv[5]);
    outputs = atoi(argv[6]), output_bytes = atoi(argv[7]), gamma_out = atof(argv[8]), faulty = atoi(argv[10]);
    shuffled = !strcmp(argv[9], "shuffled"), synced = !strcmp(argv[9], "synced") && protocol != DDP;
    backup = !strcmp(argv[9], "backup"), second = backup || !strcmp(argv[9], "merged");
    for (size_t i = 0; i < sizeof pattern; i++) {
        pattern[i] = i % PERIOD;
        corrected[i] = 255 * pow(pattern[i] / 255.0, gamma_out) + 0.5;
    }
    last_packet_at = calloc(outputs, sizeof *last_packet_at);
    if (outputs) start_sink();

    int parts = protocol == DDP ? (universes * UNIVERSE + DDP_PAYLOAD - 1) / DDP_PAYLOAD : universes;
    int count = parts * (1 + second) + synced;
    int fd = socket(AF_INET, SOCK_DGRAM, 0), at_a_time = group ? group : count;
    struct sockaddr_in target = loopback(protocol == DDP ? 4048 : protocol == ARTNET ? 6454 : 5568);
    byte (*packets)[1500] = calloc(count, sizeof *packets);
    struct iovec *vectors = calloc(count, sizeof *vectors);
    struct mmsghdr *messages = calloc(count, sizeof *messages);
    span_t *fed = calloc(count, sizeof *fed); /* as `vectors`, which are not shuffled */
    long frames = fps * seconds;
    double start = now(CLOCK_MONOTONIC);
    for (long frame = 0; frame < frames; frame++) {
        int faults = faulty && (long)(frame / fps / 5) % 2;
        for (int i = 0; i < count; i++) {
            int source = second && i % 2 == 0 ? 2 : 1, number = (second ? i / 2 : i) + (source == 2) * parts * 2 / 5;
            int is_sync = synced && i == count - 1;
            size_t size = is_sync ? build_sync(packets[i], frame)
                                  : build(packets[i], number % parts, parts, frame + number / parts, source);
            fed[i] = is_sync || source == 2 ? (span_t){0, -1} : outputs_fed_by(number);
            vectors[i] = (struct iovec){packets[i], size};
            messages[i].msg_hdr = (struct msghdr){&target, sizeof target, &vectors[i], 1, NULL, 0, 0};
        }
        sync_at[frame % PERIOD] = 0;
        if (shuffled) shuffle(messages, parts);
        if (faults) spoil(messages, faulty * output_bytes / UNIVERSE);
        for (int i = 0; i < count;) {
            if (i % at_a_time == 0) sleep_until(start + (frame + (double)i / count) / fps);
            current_frame = frame;
            int size = at_a_time - i % at_a_time, last = i == count - 1;
            if (i + size >= count) size = last ? 1 : count - 1 - i; /* the last goes alone, to be timed */
            double sent = now(CLOCK_REALTIME);
            if (last && synced) sync_at[frame % PERIOD] = sent;
            for (int m = i; m < i + size; m++) { /* every packet is stamped, so an output's last stamp stays */
                span_t span = fed[messages[m].msg_hdr.msg_iov - vectors];
                for (int number = span.first; number <= span.last; number++) last_packet_at[number][frame % PERIOD] = sent;
            }
            if ((size = sendmmsg(fd, messages + i, size, 0)) < 0) return perror("sendmmsg"), 1;
            i += size;
        }
        if ((frame + 1) % (long)fps == 0) report(frame + 1, (frame + 1) * count, faults, 0);
    }
    usleep(150000);
    report(frames, frames * count, 0, 1);
    return 0;
}
