import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.Semaphore;
import java.util.stream.IntStream;
import org.jgroups.JChannel;
import org.jgroups.Message;
import org.jgroups.Receiver;
import org.jgroups.protocols.SEQUENCER;
import org.jgroups.protocols.TCP;
import org.jgroups.protocols.TCPPING;
import org.jgroups.protocols.UNICAST3;
import org.jgroups.protocols.pbcast.GMS;
import org.jgroups.protocols.pbcast.NAKACK2;
import org.jgroups.protocols.pbcast.STABLE;

/**
 * One of three members of a totally ordered group. Arguments: FIRST_PORT INDEX COUNT BYTES IN_FLIGHT. The last member,
 * which is not the sequencer, times each message until it is delivered back in order, and prints the result as JSON.
 */
public final class Member {
  private static final int MEMBERS = 3;

  public static void main(String[] arguments) throws Exception {
    int[] numbers = Arrays.stream(arguments).mapToInt(Integer::parseInt).toArray();
    int index = numbers[1];
    int count = numbers[2];
    int inFlight = numbers[4];
    byte[] payload = new byte[numbers[3]];
    Semaphore delivered = new Semaphore(0);
    JChannel channel = open(numbers[0], index);
    channel.setReceiver(new Receiver() {
      @Override
      public void receive(Message message) {
        delivered.release();
      }
    });
    channel.connect("bench");
    if (index < MEMBERS - 1) {
      System.out.println("joined");
      System.in.read();
      Runtime.getRuntime().halt(0);
    }
    if (channel.getView().size() != MEMBERS) throw new IllegalStateException("the group is not whole");

    double[] timesMs = new double[count];
    for (int round = 0; round < 2 * count; round++) {
      long start = System.nanoTime();
      channel.send(null, payload);
      delivered.acquire();
      timesMs[round % count] = (System.nanoTime() - start) / 1e6;
    }
    Arrays.sort(timesMs);

    long start = System.nanoTime();
    for (int sent = 0; sent < count; sent++) {
      if (sent >= inFlight) delivered.acquire();
      channel.send(null, payload);
    }
    delivered.acquire(inFlight);
    double perSecond = count * 1e9 / (System.nanoTime() - start);
    System.out.println(
        "{\"p50Ms\":" + timesMs[count / 2] + ",\"p99Ms\":" + timesMs[count * 99 / 100] + ",\"perSecond\":" + perSecond + "}");
    Runtime.getRuntime().halt(0);
  }

  private static JChannel open(int firstPort, int index) throws Exception {
    InetAddress loopback = InetAddress.getByName("127.0.0.1");
    List<InetSocketAddress> all =
        IntStream.range(0, MEMBERS).mapToObj(each -> new InetSocketAddress(loopback, firstPort + each)).toList();
    TCP transport = new TCP();
    transport.setBindAddress(loopback).setBindPort(firstPort + index).setPortRange(0);
    transport.tcpNodelay(true);
    return new JChannel(
        transport,
        new TCPPING().initialHosts(all).portRange(0),
        new NAKACK2().useMcastXmit(false),
        new UNICAST3(),
        new STABLE(),
        new GMS().printLocalAddress(false).setJoinTimeout(1000),
        new SEQUENCER());
  }
}
