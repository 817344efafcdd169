import type { VNode } from "preact";
import { admin } from "../client/api.ts";
import { BYTE_UNITS, formatBytes } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button, Input, Select } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Badge, Card } from "../parts/layout.tsx";
import { Problem } from "../parts/states.tsx";
import type { PanelProps } from "./panel.ts";

const UNITS = BYTE_UNITS.map((unit, power) => [String(1024 ** power), unit] as const);

function QuotaDialog({ bucket, bytes, onChange }: { bucket: string; bytes: number; onChange(): void }): VNode {
  // The largest unit that shows it exactly.
  const [unit] = UNITS.findLast(([size]) => bytes > 0 && bytes % Number(size) === 0) ?? [String(2 ** 30)];
  const save = async (entered: Entered): Promise<void> => {
    const size = Math.ceil(Number(entered.text("amount")) * Number(entered.text("unit")));
    await admin("PUT", "set-bucket-quota", { bucket }, { size, quotatype: "hard" });
    onChange();
  };
  return (
    <Dialog title="Quota" action="Save" onSubmit={save}>
      <div class="pair">
        <Input
          label="Limit"
          name="amount"
          type="number"
          min={0}
          step="any"
          hint="Leave it empty for no limit."
          defaultValue={bytes ? String(bytes / Number(unit)) : ""}
        />
        <Select label="Unit" name="unit" options={UNITS} initial={unit} />
      </div>
    </Dialog>
  );
}

export function Quota({ bucket, mayEdit }: PanelProps): VNode {
  const { open } = useDesk();
  const { value, error, reload } = useLoad(
    () => admin<{ size: number }>("GET", "get-bucket-quota", { bucket }),
    [bucket],
  );
  const actions = value && (
    <>
      <Badge>{value.size > 0 ? formatBytes(value.size) : "No limit"}</Badge>
      {mayEdit && (
        <Button onClick={() => open(<QuotaDialog bucket={bucket} bytes={value.size} onChange={reload} />)}>Edit</Button>
      )}
    </>
  );
  return (
    <Card title="Quota" about="Refuses uploads once the bucket holds this much." actions={actions}>
      <Problem error={error} />
    </Card>
  );
}
