import java.io.FileReader;
import java.util.Arrays;
import java.util.Properties;
import java.util.StringJoiner;
import org.apache.flink.configuration.ConfigurationUtils;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.functions.ScalarFunction;

/**
 * Takes a file of settings, a query, what follows the columns in its sink's CREATE TABLE, and the
 * statements that declare its sources. It ends when the job has.
 */
public class Job {
  public static class CountChar extends ScalarFunction {
    public long eval(String text, String wanted) {
      long count = 0;
      for (int at = text.indexOf(wanted); at >= 0; at = text.indexOf(wanted, at + 1)) count++;
      return count;
    }
  }

  public static void main(String[] args) {
    try (var file = new FileReader(args[0])) {
      var settings = new Properties();
      settings.load(file);
      var tables = TableEnvironment.create(ConfigurationUtils.createConfiguration(settings));
      tables.createTemporarySystemFunction("count_char", CountChar.class);
      for (var source : Arrays.copyOfRange(args, 3, args.length)) tables.executeSql(source);
      var result = tables.sqlQuery(args[1]);
      var columns = new StringJoiner(", ");
      for (var column : result.getResolvedSchema().getColumns()) {
        var type = column.getDataType().getLogicalType();
        columns.add("`" + column.getName() + "` " + type.asSerializableString());
      }
      tables.executeSql("CREATE TABLE sink (" + columns + args[2]);
      result.executeInsert("sink").await();
    } catch (Exception failure) {
      failure.printStackTrace();
      System.exit(1);
    }
    // The cluster's threads would keep the process alive.
    System.exit(0);
  }
}
