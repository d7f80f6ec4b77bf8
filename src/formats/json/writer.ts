export { jsonObjectWriter, unquotedJson, type WrittenField } from '../../values/json/writer.js';
