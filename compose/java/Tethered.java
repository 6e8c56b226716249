import java.io.IOException;
import java.util.Arrays;

/**
 * Runs another main class for as long as standard input stays open. The launcher holds the other end, so its
 * children go with it even when it is killed outright. Arguments: MAIN_CLASS [ARGUMENT...].
 */
public final class Tethered {
  public static void main(String[] arguments) throws Exception {
    Thread tether = new Thread(Tethered::haltAtEndOfInput, "tether");
    tether.setDaemon(true);
    tether.start();
    Object rest = Arrays.copyOfRange(arguments, 1, arguments.length);
    Class.forName(arguments[0]).getMethod("main", String[].class).invoke(null, rest);
  }

  private static void haltAtEndOfInput() {
    try {
      System.in.readAllBytes();
    } catch (IOException broken) {
      System.err.println("Lost the launcher: " + broken.getMessage());
    }
    Runtime.getRuntime().halt(1);
  }
}
