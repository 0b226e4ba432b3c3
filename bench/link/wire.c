// wire ROUND_TRIP_MS MEGABITS LOSS
//
// Makes two network namespaces, and carries IP packets between them with a delay, a rate and random
// loss, so that the kernel's own TCP runs over a long link. It prints the descriptor of each
// namespace. Both end with this process, and nothing of the machine is changed.
//
// Each byte on its standard input restarts the random losses, with that byte as the seed.

#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

// Jumbo frames, so that this program takes little of the processors that the contestants need.
enum { MTU = 9000, DEVICE_QUEUE = 10000, PACKETS_AT_ONCE = 64 };

struct packet {
  struct packet* next;
  double arrival;
  ssize_t length;
  char bytes[MTU];
};

// One direction: the packets on their way, and when its sender is free for another.
struct way {
  int from, to;
  struct packet *first, *last;
  double busy_until;
  unsigned short random[3];
};

static double round_trip, bytes_per_second, loss;
static struct packet* spare;

static int must(int result, const char* what) {
  if (result < 0) err(1, "%s", what);
  return result;
}

static void write_file(const char* path, const char* format, unsigned number) {
  const int file = must(open(path, O_WRONLY), path);
  must(dprintf(file, format, number, number), path);
  close(file);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

// The route names CUBIC, Linux's usual congestion control, whatever this machine's default is.
static void add_route(int device, in_addr_t peer) {
  struct {
    struct nlmsghdr header;
    struct rtmsg route;
    struct rtattr has_peer;
    in_addr_t peer;
    struct rtattr has_device;
    int device;
    struct rtattr has_metrics, has_algorithm;
    char algorithm[8];
  } request = {
      {sizeof request, RTM_NEWROUTE, NLM_F_REQUEST | NLM_F_CREATE | NLM_F_ACK, 0, 0},
      {AF_INET, 32, 0, 0, RT_TABLE_MAIN, RTPROT_STATIC, RT_SCOPE_LINK, RTN_UNICAST, 0},
      {RTA_LENGTH(sizeof peer), RTA_DST},
      peer,
      {RTA_LENGTH(sizeof device), RTA_OIF},
      device,
      {RTA_LENGTH(RTA_LENGTH(8)), RTA_METRICS},
      {RTA_LENGTH(8), RTAX_CC_ALGO},
      "cubic",
  };
  struct {
    struct nlmsghdr header;
    struct nlmsgerr outcome;
  } reply;
  const int kernel = must(socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE), "netlink");
  must(write(kernel, &request, sizeof request), "add a route");
  must(read(kernel, &reply, sizeof reply), "add a route");
  if (reply.outcome.error) errx(1, "add a route: %s", strerror(-reply.outcome.error));
  close(kernel);
}

// Enters a new namespace with one device, whose descriptor it gives.
static int make_side(const char* address, const char* peer) {
  must(unshare(CLONE_NEWNET), "make a network namespace");
  printf("%d ", must(open("/proc/self/ns/net", O_RDONLY), "open the namespace"));
  // Otherwise one contestant's connection would start from what the last one has learnt.
  write_file("/proc/sys/net/ipv4/tcp_no_metrics_save", "%u", 1);

  const int tun = must(open("/dev/net/tun", O_RDWR | O_NONBLOCK), "/dev/net/tun");
  const int control = must(socket(AF_INET, SOCK_DGRAM, 0), "socket");
  struct ifreq device = {.ifr_name = "wire", .ifr_flags = IFF_TUN | IFF_NO_PI};
  must(ioctl(tun, TUNSETIFF, &device), "make the device");
  const struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr = {inet_addr(address)}};
  memcpy(&device.ifr_addr, &own, sizeof own);
  must(ioctl(control, SIOCSIFADDR, &device), "set the address");
  device.ifr_mtu = MTU;
  must(ioctl(control, SIOCSIFMTU, &device), "set the MTU");
  device.ifr_qlen = DEVICE_QUEUE;
  must(ioctl(control, SIOCSIFTXQLEN, &device), "set the queue's length");
  device.ifr_flags = IFF_UP;
  must(ioctl(control, SIOCSIFFLAGS, &device), "start the device");
  must(ioctl(control, SIOCGIFINDEX, &device), "find the device");
  add_route(device.ifr_ifindex, inet_addr(peer));
  close(control);
  return tun;
}

// Like a router's, the queue holds one round trip of data, and drops what does not fit.
static void take_packets(struct way* way, double time) {
  for (int i = 0; i < PACKETS_AT_ONCE; i++) {
    if (!spare && !(spare = calloc(1, sizeof *spare))) err(1, "calloc");
    struct packet* packet = spare;
    if ((packet->length = read(way->from, packet->bytes, MTU)) <= 0) return;
    if (way->busy_until > time + round_trip || erand48(way->random) < loss) continue;
    if (way->busy_until < time) way->busy_until = time;
    way->busy_until += packet->length / bytes_per_second;
    packet->arrival = way->busy_until + round_trip / 2;
    spare = packet->next;
    packet->next = NULL;
    *(way->first ? &way->last->next : &way->first) = packet;
    way->last = packet;
  }
}

static void deliver_packets(struct way* way, double time) {
  for (struct packet* packet; (packet = way->first) && packet->arrival <= time;) {
    must(write(way->to, packet->bytes, packet->length), "deliver a packet");
    way->first = packet->next;
    packet->next = spare;
    spare = packet;
  }
}

static void seed_losses(struct way ways[2], unsigned seed) {
  srand48(seed);
  for (int i = 0; i < 6; i++) ways[i / 3].random[i % 3] = lrand48();
}

int main(int count, char** words) {
  if (count != 4) errx(2, "usage: wire ROUND_TRIP_MS MEGABITS LOSS");
  round_trip = atof(words[1]) / 1e3;
  bytes_per_second = atof(words[2]) * 1e6 / 8;
  loss = atof(words[3]);
  const unsigned user = getuid(), group = getgid();
  if (user != 0) {
    must(unshare(CLONE_NEWUSER), "make a user namespace");
    write_file("/proc/self/setgroups", "deny", 0);
    write_file("/proc/self/uid_map", "%u %u 1", user);
    write_file("/proc/self/gid_map", "%u %u 1", group);
  }
  const int near = make_side("192.0.2.1", "192.0.2.2"), far = make_side("192.0.2.2", "192.0.2.1");
  puts("");
  fflush(stdout);

  struct way ways[] = {{.from = near, .to = far}, {.from = far, .to = near}};
  struct pollfd devices[] = {{near, POLLIN, 0}, {far, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
  seed_losses(ways, 0);
  for (;;) {
    if (devices[2].revents) {
      unsigned char seed;
      if (read(STDIN_FILENO, &seed, 1) != 1) return 0;
      seed_losses(ways, seed);
    }
    double wait = 0.5;
    for (int i = 0; i < 2; i++) {
      if (devices[i].revents) take_packets(&ways[i], now());
      deliver_packets(&ways[i], now());
      const double due = ways[i].first ? ways[i].first->arrival - now() : wait;
      if (due < wait) wait = due > 0 ? due : 0;
    }
    ppoll(devices, 3, &(struct timespec){0, wait * 1e9}, NULL);
  }
}
