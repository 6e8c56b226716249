import java.io.File;
import org.apache.catalina.Wrapper;
import org.apache.catalina.connector.Connector;
import org.apache.catalina.core.StandardContext;
import org.apache.catalina.startup.Tomcat;

/** Serves an unmodified Apache ODE from embedded Tomcat. Arguments: FOLDER HOST PORT [CONNECTOR_SETTING=VALUE...]. */
public final class OdeHost {
  public static void main(String[] arguments) throws Exception {
    File folder = new File(arguments[0]).getAbsoluteFile();
    Tomcat tomcat = new Tomcat();
    tomcat.setBaseDir(new File(folder, "tomcat").getPath());
    tomcat.setSilent(true);

    StandardContext context = (StandardContext) tomcat.addContext("/ode", folder.getPath());
    context.setFailCtxIfServletStartFails(true);
    Wrapper servlet = Tomcat.addServlet(context, "ode", "org.apache.ode.axis2.hooks.ODEAxisServlet");
    servlet.setLoadOnStartup(1);
    context.addServletMappingDecoded("/processes/*", "ode");

    tomcat.setConnector(connector(arguments));
    try {
      tomcat.start();
      if (!context.getState().isAvailable()) throw new IllegalStateException("ODE did not start");
    } catch (Exception failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
    tomcat.getServer().await();
  }

  private static Connector connector(String[] arguments) {
    Connector connector = new Connector();
    connector.setProperty("address", arguments[1]);
    connector.setPort(Integer.parseInt(arguments[2]));
    connector.setThrowOnFailure(true);
    // The port opens only once ODE has started.
    connector.setProperty("bindOnInit", "false");
    for (int index = 3; index < arguments.length; index++) {
      String[] setting = arguments[index].split("=", 2);
      if (!connector.setProperty(setting[0], setting[1])) {
        throw new IllegalArgumentException("Tomcat has no connector setting " + setting[0]);
      }
    }
    return connector;
  }
}
